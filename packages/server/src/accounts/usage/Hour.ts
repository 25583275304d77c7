import type { Pool } from '../../ledger/Pool.ts';
import type { Address } from '../../ledger/types.ts';
import { decodeText, encodeText, recordAddress } from '../../stores/keys.ts';
import { Top } from './Top.ts';

export const MINUTE = 60_000;
export const HOUR = 3_600_000;
/** The subjects that a stored hour lists, by spending and by refusals. */
export const STORED_SUBJECTS = 64;
/** A repeated flush is recognised unless this many other processes have written its hour since. */
const MAX_WRITERS = 500;

/** Thousandths spent, charges and refusals. */
export type Figures = [spent: number, charges: number, refusals: number];

type StoredTop = [error: number, ...[subject: string, count: number, slack: number][]];
type StoredHour = [
  minutes: [number, ...Figures][],
  spenders: StoredTop,
  refused: StoredTop,
  writers: [string, number][],
];

/** One pool's usage in one hour: what a process has yet to flush, or the record that all of them add to. */
export class Hour {
  /** By the minute of the hour, with holes. */
  readonly minutes: (Figures | undefined)[] = [];
  readonly spenders: Top = new Top();
  readonly refused: Top = new Top();
  /** The last flush that was added from each process, oldest first. */
  readonly writers: Map<string, number> = new Map();

  figuresAt(minute: number): Figures {
    this.minutes[minute] ??= [0, 0, 0];
    return this.minutes[minute];
  }

  merge(other: Hour): void {
    for (const [minute, figures] of other.minutes.entries())
      if (figures) addFigures(this.figuresAt(minute), figures);
    this.spenders.merge(other.spenders);
    this.refused.merge(other.refused);
  }

  keep(subjects: number): void {
    this.spenders.keep(subjects);
    this.refused.keep(subjects);
  }

  /** Whether the subject was listed. */
  forget(subject: string): boolean {
    return [this.spenders, this.refused].map(({ tallies }) => tallies.delete(subject)).includes(true);
  }

  encode(): string {
    const top = ({ error, tallies }: Top): StoredTop => [
      error,
      ...Array.from(tallies, ([subject, { count, slack }]): [string, number, number] => [
        encodeText(subject),
        count,
        slack,
      ]),
    ];
    const minutes = this.minutes.flatMap((figures, minute): StoredHour[0] => [[minute, ...figures!]]);
    const stored: StoredHour = [
      minutes,
      top(this.spenders),
      top(this.refused),
      [...this.writers].slice(-MAX_WRITERS),
    ];
    return JSON.stringify(stored);
  }

  static decode(text: string | undefined): Hour {
    const hour = new Hour();
    if (!text) return hour;
    const [minutes, spenders, refused, writers] = JSON.parse(text) as StoredHour;
    const fill = (top: Top, [error, ...tallies]: StoredTop) => {
      top.error = error;
      for (const [subject, count, slack] of tallies) top.tallies.set(decodeText(subject), { count, slack });
    };
    for (const [minute, ...figures] of minutes) hour.minutes[minute] = figures;
    fill(hour.spenders, spenders);
    fill(hour.refused, refused);
    for (const [writer, flush] of writers) hour.writers.set(writer, flush);
    return hour;
  }
}

export function addFigures(sum: Figures, figures: Figures): void {
  for (const i of [0, 1, 2] as const) sum[i] += figures[i];
}

/** The record of the hour that begins at `start`. A day's records lie in one place, so that one trip reads them. */
export function hourAddress(pool: Pool, start: number): Address {
  const hour = start / HOUR;
  return recordAddress(pool.prefix, `usage:${pool.id}:${Math.floor(hour / 24)}`, `usage:${hour % 24}`);
}
