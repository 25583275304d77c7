import type { ChargeWrite } from '../contract.ts';
import type { ReplayMarker } from './replay.ts';
import type { Step } from './Step.ts';

/** A compare-and-swap. The cells of a group are written only if all of them still have the text that was seen. */
export interface Swap {
  readonly marker: ReplayMarker | undefined;
  readonly now: number;
  readonly cells: readonly SwapCell[];
  /** For a database that can run steps: those to run, in order, if their group is not swapped. Each has its cells' indexes. */
  readonly steps: readonly { readonly step: Step; readonly cells: readonly { readonly index: number }[] }[];
}

export interface SwapCell {
  readonly key: string;
  readonly group: number;
  /** Null for a missing key. Undefined if no value is expected, so that the database must run the steps. */
  readonly seen: string | null | undefined;
  /** Null if the key is only compared. */
  readonly value: string | null;
  readonly expiresAt: number | null;
  /** What was seen, in today's form. A database that runs the steps may not know older ones. */
  readonly upgraded?: string | undefined;
}

// The verdicts.
/** The cell has the text that was seen. */
export const MATCHED = '=';
/** The cell has other text, is locked, or has text on which the database cannot run a step. Its group was not written. */
export const CONFLICT = '!';
/** The database has run the steps itself, and has changed the cell or left it. The text that it found follows. */
export const CHANGED = '+';
export const UNCHANGED = '-';
/** Stands for found text that cannot be ours, and would not survive in a reply. */
export const DAMAGED = '!';

/** A swap's verdicts and writes, for a database that has the stored text at hand. */
export function compareCells(
  cells: readonly SwapCell[],
  found: (string | null)[],
): { fields: string[]; writes: ChargeWrite[] } {
  const fields = cells.map(({ seen }, i) => (seen === found[i] ? MATCHED : CONFLICT));
  const failed = new Set(cells.filter((_, i) => fields[i] === CONFLICT).map(({ group }) => group));
  const writes = cells.flatMap(({ key, group, value, expiresAt }) =>
    value === null || failed.has(group) ? [] : { key, value, expiresAt },
  );
  return { fields, writes };
}

/** The reply to a swap that has written nothing, because of a rival. */
export function lostRace({ marker, cells }: Swap): string {
  return `${marker?.sequence ?? 0}${`|${CONFLICT}`.repeat(cells.length)}`;
}
