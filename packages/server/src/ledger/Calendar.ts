import { RecentMap } from './RecentMap.ts';

export type Period = 'day' | 'week' | 'month' | 'year';

/** One period. Its dates are local, in days since 1970; both are 0 if an anchor sets its boundaries. */
export interface Span {
  readonly start: number;
  readonly end: number;
  readonly startDate: number;
  readonly endDate: number;
}

const DAY = 86_400_000;
/** Midnight on a Monday that was also 1 January, as a wall clock shows it. */
const NO_ANCHOR = Date.UTC(2001, 0, 1);
const MEAN_LENGTH = { day: DAY, week: 7 * DAY, month: 30.436875 * DAY, year: 365.2425 * DAY };

const formats = new RecentMap<Intl.DateTimeFormat>(2000);
const calendars = new RecentMap<Calendar>(20_000);

/** Throws a RangeError for a zone that `Intl` does not know. */
export function formatIn(timeZone: string): Intl.DateTimeFormat {
  const [year, month, day, hour, minute, second] = Array(6).fill('numeric');
  const format =
    formats.get(timeZone) ??
    new Intl.DateTimeFormat('en-US', { timeZone, hourCycle: 'h23', year, month, day, hour, minute, second });
  formats.set(timeZone, format);
  return format;
}

export function calendarOf(period: Period, timeZone: string, anchor: number | undefined): Calendar {
  const key = `${period} ${anchor} ${timeZone}`;
  const calendar = calendars.get(key) ?? new Calendar(period, timeZone, anchor);
  calendars.set(key, calendar);
  return calendar;
}

/** The boundaries of periods in a time zone. A wall time is what its clocks show, counted as if that were UTC. */
export class Calendar {
  readonly period: Period;
  readonly timeZone: string;
  readonly anchor: number | undefined;
  #origin: Date | undefined;
  /** The last two asked for: the present one, and the one that somebody's spending ends in. */
  #known: Span[] = [];

  constructor(period: Period, timeZone: string, anchor: number | undefined) {
    this.period = period;
    this.timeZone = timeZone;
    this.anchor = anchor;
  }

  /** No period is longer than this, whatever the month and however the clocks change. */
  get longest(): number {
    return { day: 2, week: 8, month: 32, year: 367 }[this.period] * DAY;
  }

  /** Roughly how long a period is. */
  get days(): number {
    return Math.floor(MEAN_LENGTH[this.period] / DAY);
  }

  periodAt(time: number): Span {
    const known = this.#known.find(({ start, end }) => start <= time && time < end);
    if (known) return known;
    this.#origin ??= new Date(
      this.anchor === undefined ? NO_ANCHOR : this.anchor + this.#offsetAt(this.anchor),
    );
    let n = Math.floor((time + this.#offsetAt(time) - this.#origin.getTime()) / MEAN_LENGTH[this.period]);
    let [start, end] = [this.#boundary(n), this.#boundary(n + 1)];
    while (start > time) [start, end] = [this.#boundary(--n), start];
    while (end <= time) [start, end] = [end, this.#boundary(++n + 1)];
    const dateOf = (nth: number) => (this.anchor === undefined ? Math.max(0, this.#wallOf(nth) / DAY) : 0);
    const span = { start: Math.max(0, start), end, startDate: dateOf(n), endDate: dateOf(n + 1) };
    this.#known = [span, ...this.#known.slice(0, 1)];
    return this.#known[0]!;
  }

  #boundary(n: number): number {
    return this.#instantOf(this.#wallOf(n));
  }

  /** Always counted from the origin, so that the 31st comes back after a short month. */
  #wallOf(n: number): number {
    const origin = this.#origin!;
    if (this.period === 'day' || this.period === 'week')
      return origin.getTime() + n * MEAN_LENGTH[this.period];
    const [year, month] = [
      origin.getUTCFullYear(),
      origin.getUTCMonth() + (this.period === 'year' ? 12 * n : n),
    ];
    const lastDay = new Date(Date.UTC(year, month + 1, 0)).getUTCDate();
    return new Date(origin).setUTCFullYear(year, month, Math.min(origin.getUTCDate(), lastDay));
  }

  /** A repeated wall time is its first occurrence. A skipped one is read with the offset from before the gap. */
  #instantOf(wall: number): number {
    const [before, after] = [this.#offsetAt(wall - DAY), this.#offsetAt(wall + DAY)];
    const shows = (offset: number) => this.#offsetAt(wall - offset) === offset;
    return wall - (before === after || shows(before) || !shows(after) ? before : after);
  }

  #offsetAt(time: number): number {
    if (this.timeZone === 'UTC') return 0;
    const [month, day, year, ...clock] = formatIn(this.timeZone).format(time).match(/\d+/g)!.map(Number);
    return Date.UTC(year!, month! - 1, day, ...clock) - Math.floor(time / 1000) * 1000;
  }
}
