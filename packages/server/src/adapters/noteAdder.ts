import { show } from '../show.ts';
import { checkRemark, MAX_REMARK } from '../system/arguments.ts';
import type { Runtime } from '../system/runtime.ts';
import type { Caller } from '../system/types.ts';
import { andThen } from './andThen.ts';
import type { Awaitable, Note } from './types.ts';

/** Gives the caller with the note of one call. `byDefault` is asked if the option gives none. */
export type NoteAdder<Source> = (
  caller: Caller,
  source: Source,
  byDefault: () => string,
) => Awaitable<Caller>;

/** Checks an adapter's `note` option. Gives undefined if no journal and no listener would see a note. */
export function noteAdder<Source>(
  { pools, reporter }: Runtime,
  note: Note<Source> | undefined,
): NoteAdder<Source> | undefined {
  // `isLogged && 'Summary'` gives no note.
  const given = (note as unknown) === false ? undefined : note;
  if (given !== undefined && typeof given !== 'function') checkRemark('note', given);
  if (!reporter.has('onEvent') && ![...pools.values()].some(({ journalMs }) => journalMs)) return undefined;
  return (caller, source, byDefault) =>
    andThen(typeof given === 'function' ? given(source) : given, (text) => ({
      ...caller,
      note: cut(text ?? orNothing(byDefault)),
    }));
}

/** A default reads the host's request, which a test or another version of the host may have built differently. */
function orNothing(byDefault: () => string): string {
  try {
    return `${byDefault() ?? ''}`;
  } catch {
    return '';
  }
}

/** A client can make a note long, and must not make its charge fail by that. */
function cut(text: string): string {
  if (typeof text !== 'string') throw new TypeError(`note must give text, not ${show(text)}.`);
  return text.length <= MAX_REMARK ? text : [...text.slice(0, 2 * MAX_REMARK)].slice(0, MAX_REMARK).join('');
}
