import { RecentMap } from '../RecentMap.ts';
import { decodeNumbers } from './codec/numbers.ts';

const DAY = 86_400_000;
/** From 1 January 1970. */
const WEEKDAYS = ['Thu', 'Fri', 'Sat', 'Sun', 'Mon', 'Tue', 'Wed'];
/** No zone has changed its clocks and changed them back within this time. The shortest such case was about a week. */
const SAMPLE_MS = 4 * DAY;
const MAX_OFFSETS = 1024;

const zones = new RecentMap<Zone>(2000);

/** Throws a RangeError for a zone that `Intl` does not know. */
export function zoneOf(name: string): Zone {
  return zones.keep(name, () => new Zone(name));
}

/** A time zone. `Intl` is slow, so the offset is sampled every four days, and asked for only between samples that differ. */
export class Zone {
  readonly #format: Intl.DateTimeFormat | undefined;
  readonly #offsets = new Map<number, number>();

  constructor(timeZone: string) {
    if (timeZone === 'UTC') return;
    const parts = { weekday: 'short', hour: 'numeric', minute: 'numeric', second: 'numeric' } as const;
    this.#format = new Intl.DateTimeFormat('en-US', { timeZone, hourCycle: 'h23', ...parts });
  }

  /** How far its clocks are ahead of UTC, in milliseconds. */
  offsetAt(time: number): number {
    if (this.#format === undefined) return 0;
    const index = Math.floor(time / SAMPLE_MS);
    const offset = this.#sample(index);
    return offset === this.#sample(index + 1) ? offset : this.#ask(time);
  }

  #sample(index: number): number {
    let offset = this.#offsets.get(index);
    if (offset !== undefined) return offset;
    if (this.#offsets.size >= MAX_OFFSETS) this.#offsets.clear();
    offset = this.#ask(index * SAMPLE_MS);
    this.#offsets.set(index, offset);
    return offset;
  }

  /** The weekday tells which side of midnight the clock is on, in half the time that a date would take. */
  #ask(time: number): number {
    const text = this.#format!.format(time);
    const [hour, minute, second] = decodeNumbers(text);
    const date = Math.floor(time / DAY);
    const isShown = (day: number) => text.includes(WEEKDAYS.at(day % 7)!);
    const ownDate = isShown(date) ? date : isShown(date + 1) ? date + 1 : date - 1;
    return ownDate * DAY + ((hour! * 60 + minute!) * 60 + second! - Math.floor(time / 1000)) * 1000;
  }
}
