export const SLOTS = 16_384;
const utf8 = new TextEncoder();

/** The Redis Cluster slot of a key: the CRC-16/XMODEM of its hash tag, or of all of it if it has none. */
export function slotOf(key: string): number {
  const start = key.indexOf('{') + 1;
  const end = key.indexOf('}', start);
  const tag = start > 0 && end > start ? key.slice(start, end) : key;
  let crc = 0;
  // Encoding costs ten times what the sum does.
  const bytes = /^[ -~]*$/.test(tag) ? undefined : utf8.encode(tag);
  for (let i = 0; i < (bytes ?? tag).length; i++) {
    let mixed = (crc >> 8) ^ (bytes ? bytes[i]! : tag.charCodeAt(i));
    mixed ^= mixed >> 4;
    crc = ((crc << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed) & 0xffff;
  }
  return crc % SLOTS;
}

const tags = new Map<number, string>();
let tried = 0;

/** A hash tag that puts a key in `slot`. The search resumes where it stopped, so it runs once in all. */
export function tagFor(slot: number): string {
  while (!tags.has(slot)) {
    const tag = (tried++).toString(36);
    const found = slotOf(tag);
    if (!tags.has(found)) tags.set(found, tag);
  }
  return tags.get(slot)!;
}
