import { RecentMap } from '../RecentMap.ts';
import { MAX_TIME } from './amount.ts';
import { type Zone, zoneOf } from './Zone.ts';

export type Period = 'day' | 'week' | 'month' | 'year' | 'lifetime';

/** One period. Its dates are local, in days since 1970; both are 0 if an anchor sets its boundaries. */
export interface Span {
  readonly start: number;
  readonly end: number;
  readonly startDate: number;
  readonly endDate: number;
}

const DAY = 86_400_000;
/** 5 January 1970. The other periods are counted from the 1st. */
const FIRST_MONDAY = 4 * DAY;
const LIFETIME: Span = { start: 0, end: MAX_TIME, startDate: 0, endDate: 0 };
const MEAN_LENGTH = {
  day: DAY,
  week: 7 * DAY,
  month: 30.436875 * DAY,
  year: 365.2425 * DAY,
  lifetime: MAX_TIME,
};
const LONGEST = { day: 2 * DAY, week: 8 * DAY, month: 32 * DAY, year: 367 * DAY, lifetime: MAX_TIME };

const shared = new RecentMap<Record<string, Calendar>>(2000);

/** Calendars without an anchor are few, and are cached. An anchor is mostly one customer's own, and not worth caching. */
export function calendarOf(
  period: Period,
  timeZone: string,
  anchor: number | undefined,
  every = 1,
): Calendar {
  if (anchor !== undefined) return new Calendar(period, timeZone, anchor, every);
  const byPeriod = shared.keep(timeZone, () => ({}));
  const name = every === 1 ? period : every + period;
  byPeriod[name] ??= new Calendar(period, timeZone, undefined, every);
  return byPeriod[name];
}

/** The boundaries of periods in a time zone. A wall time is what its clocks show, counted as if that were UTC. */
export class Calendar {
  readonly period: Period;
  readonly timeZone: string;
  readonly anchor: number | undefined;
  /** How many days, weeks, months or years make one period. */
  readonly every: number;
  /** Roughly how long a period is. */
  readonly days: number;
  readonly #zone: Zone;
  /** The wall time at which period 0 starts. */
  readonly #origin: Date;
  /** The last two periods that were asked for. A state needs the current one, and the one in which its spending ends. */
  #last: Span | undefined;
  #other: Span | undefined;

  constructor(period: Period, timeZone: string, anchor: number | undefined, every = 1) {
    this.period = period;
    this.timeZone = timeZone;
    this.anchor = anchor;
    this.every = every;
    this.days = Math.floor((every * MEAN_LENGTH[period]) / DAY);
    this.#zone = zoneOf(timeZone);
    const first = period === 'week' ? FIRST_MONDAY : 0;
    this.#origin = new Date(anchor === undefined ? first : anchor + this.#zone.offsetAt(anchor));
  }

  /** No period is longer than this, whatever the month and however the clocks change. */
  get longest(): number {
    return this.every * LONGEST[this.period];
  }

  periodAt(time: number): Span {
    if (this.period === 'lifetime') return LIFETIME;
    if (contains(this.#last, time)) return this.#last!;
    if (contains(this.#other, time)) return this.#other!;
    let n = Math.floor((time - this.#origin.getTime()) / MEAN_LENGTH[this.period] / this.every);
    let [start, end] = [this.#boundary(n), this.#boundary(n + 1)];
    while (start > time) [start, end] = [this.#boundary(--n), start];
    while (end <= time) [start, end] = [end, this.#boundary(++n + 1)];
    this.#other = this.#last;
    this.#last = { start: Math.max(0, start), end, startDate: this.#dateOf(n), endDate: this.#dateOf(n + 1) };
    return this.#last;
  }

  #dateOf(n: number): number {
    return this.anchor === undefined ? Math.max(0, this.#wallOf(n) / DAY) : 0;
  }

  #boundary(n: number): number {
    return this.#instantOf(this.#wallOf(n));
  }

  /** Always counted from the origin, so that the 31st comes back after a short month. */
  #wallOf(index: number): number {
    const n = index * this.every;
    const origin = this.#origin;
    if (this.period === 'day' || this.period === 'week')
      return origin.getTime() + n * MEAN_LENGTH[this.period];
    const year = origin.getUTCFullYear();
    const month = origin.getUTCMonth() + (this.period === 'year' ? 12 * n : n);
    const midnight = Math.min(Date.UTC(year, month, origin.getUTCDate()), Date.UTC(year, month + 1, 0));
    return midnight + origin.getTime() - Math.floor(origin.getTime() / DAY) * DAY;
  }

  /** A repeated wall time is its first occurrence. A skipped one is read with the offset from before the gap. */
  #instantOf(wall: number): number {
    const zone = this.#zone;
    const before = zone.offsetAt(wall - DAY);
    const after = zone.offsetAt(wall + DAY);
    const isBefore =
      before === after || zone.offsetAt(wall - before) === before || zone.offsetAt(wall - after) !== after;
    return wall - (isBefore ? before : after);
  }
}

function contains(span: Span | undefined, time: number): boolean {
  return span !== undefined && span.start <= time && time < span.end;
}
