import type { KindName } from '../kinds/states.ts';

/** How a kind is written in a stored value, a record and the text that is sent to a script or an object. */
export const LETTERS: Record<KindName, string> = {
  'token-bucket': 't',
  'fixed-window': 'f',
  'sliding-window': 's',
  calendar: 'c',
  balance: 'b',
  concurrency: 'l',
};

export const RECORD_LETTER = 'k';

export function kindByLetter(letter: string): KindName | undefined {
  return (Object.keys(LETTERS) as KindName[]).find((kind) => LETTERS[kind] === letter);
}
