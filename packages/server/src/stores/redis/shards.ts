import { type Field, wholeNumberField } from '../../validate.ts';
import { SLOTS, tagFor } from './slots.ts';

// With `shards`, a subject's key `charge:{subject}:pool` is stored as `charge:{tag}subject%:pool`. The tag picks a hash slot.

/** No escaped text holds this. */
const SUBJECT_END = '%:';

export const SHARDS: Field = wholeNumberField(1, 1024);

/** The slot of an escaped subject's shard. Each shard lies in the middle of its share of the slots. */
export function slotOfShard(subject: string, shards: number): number {
  // FNV-1a, over UTF-16 code units.
  let hash = 0x811c9dc5;
  for (let i = 0; i < subject.length; i++) hash = Math.imul(hash ^ subject.charCodeAt(i), 0x01000193);
  return Math.floor(((((hash >>> 0) % shards) + 0.5) * SLOTS) / shards);
}

/** Takes a subject's key in the default layout. */
export function shardedKey(key: string, tag: string): string {
  const [open, close] = [key.lastIndexOf('{') + 1, key.lastIndexOf('}')];
  return `${key.slice(0, open)}${tag}}${key.slice(open, close)}%${key.slice(close + 1)}`;
}

/** Returns a key of any layout in that of `shards`, or else in the default. Only a subject's keys differ between them. */
export function inLayout(key: string, shards?: number): string {
  const [, prefix, tag, rest = ''] = /^([^{]*)\{([^}]+)\}(.*)$/s.exec(key) ?? [];
  const end = rest.indexOf(SUBJECT_END);
  if (end < 0 && !rest.startsWith(':')) return key;
  const subject = end < 0 ? tag! : rest.slice(0, end);
  const plain = `${prefix}{${subject}}${rest.slice(end + 1)}`;
  return shards ? shardedKey(plain, tagFor(slotOfShard(subject, shards))) : plain;
}
