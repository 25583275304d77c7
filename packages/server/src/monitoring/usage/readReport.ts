import { addFigures, type Figures, HOUR, Hour, hourAddress, MINUTE } from '../../accounts/usage/Hour.ts';
import { Top } from '../../accounts/usage/Top.ts';
import type { Pool } from '../../ledger/Pool.ts';
import { recordStep } from '../../stores/engine/Step.ts';
import type { Runtime } from '../../system/runtime.ts';
import { check, type Fields, TIME } from '../../validate.ts';

/** `from` is included and `to` is not. Both are rounded down to a minute, so adjacent ranges add up. Default: the 24 hours before `to`, which is now. */
export interface UsageRange {
  from?: Date | number | undefined;
  to?: Date | number | undefined;
}

/** A pool's usage over a range. `spent` is net of settlements. */
export interface UsageReport {
  spent: number;
  charges: number;
  refusals: number;
  /** A point for each hour that the range touches; for each minute, if it lies within the last hour. */
  series: { at: number; spent: number; charges: number; refusals: number }[];
  /** Up to 50 top spenders and 50 most refused, in the whole hours that the range touches, by spending. */
  top: { subject: string; spent: number; refusals: number }[];
  /** Only if an hour had more subjects than it can list: the most by which a subject's figures are off. */
  topError?: { spent: number; refusals: number };
}

const LISTED = 50;
const DAY = 24 * HOUR;
const rangeFields: Fields = { from: TIME, to: TIME };

export async function readReport(
  runtime: Runtime,
  retention: number,
  pool: Pool,
  range: UsageRange,
): Promise<UsageReport> {
  const heading = `${pool.heading}, report`;
  check(rangeFields, range, heading);
  const now = runtime.now();
  const to = Number(range.to ?? Math.max(now, Number(range.from ?? 0)));
  const from = Number(range.from ?? to - DAY);
  if (from > to) throw new RangeError(`${heading}: from must not be after to.`);

  const width = from >= now - HOUR - MINUTE ? MINUTE : HOUR;
  const first = Math.max(floorTo(from, MINUTE), floorTo(Math.max(now - retention, 0), width));
  // A range that reaches now includes the running minute.
  const end = to >= now ? now + 1 : floorTo(to, MINUTE);
  const [spenders, refused] = [new Top(), new Top()];
  const points = new Map<number, Figures>();
  for (let at = floorTo(first, width); at < end && first < end && from <= now; at += width)
    points.set(at, [0, 0, 0]);

  for (const [start, hour] of await readHours(runtime, pool, [...points.keys()])) {
    addUp(spenders, hour.spenders);
    addUp(refused, hour.refused);
    hour.minutes.forEach((figures, minute) => {
      const at = start + minute * MINUTE;
      if (at >= first && at < end) addFigures(points.get(floorTo(at, width))!, figures!);
    });
  }
  const total: Figures = [0, 0, 0];
  for (const figures of points.values()) addFigures(total, figures);
  const top = [...new Set([...largest(spenders), ...largest(refused)])].map((subject) => ({
    subject,
    spent: (spenders.tallies.get(subject)?.count ?? 0) / 1000,
    refusals: refused.tallies.get(subject)?.count ?? 0,
  }));
  return {
    ...named(total),
    series: Array.from(points, ([at, figures]) => ({ at, ...named(figures) })),
    top: top.sort((a, b) => b.spent - a.spent || b.refusals - a.refusals),
    ...(spenders.error + refused.error > 0 && {
      topError: { spent: spenders.error / 1000, refusals: refused.error },
    }),
  };
}

function floorTo(time: number, width: number): number {
  return Math.floor(time / width) * width;
}

/** A day to a step and a week at a time, so that a long report never holds the store up. */
async function readHours(runtime: Runtime, pool: Pool, times: number[]): Promise<[number, Hour][]> {
  const starts = [...new Set(times.map((time) => time - (time % HOUR)))];
  const dayOf = (time: number) => Math.floor(time / DAY);
  const days = [...new Set(starts.map(dayOf))];
  async function readDay(day: number): Promise<[number, Hour][]> {
    const own = starts.filter((start) => dayOf(start) === day);
    const step = recordStep(
      runtime,
      own.map((start) => hourAddress(pool, start)),
    );
    const { records } = await runtime.backgroundStore.require(step);
    return own.map((start, i) => [start, Hour.decode(records[i]!.text)]);
  }
  const hours: [number, Hour][] = [];
  while (days.length > 0) hours.push(...(await Promise.all(days.splice(0, 7).map(readDay))).flat());
  return hours;
}

/** Like `merge`, without the slack of each subject, which only `keep` needs. */
function addUp(sum: Top, { tallies, error }: Top): void {
  for (const [subject, { count }] of tallies) sum.add(subject, count);
  sum.error += error;
}

function largest({ tallies }: Top): string[] {
  return [...tallies]
    .filter(([, { count }]) => count > 0)
    .sort(([, a], [, b]) => b.count - a.count)
    .slice(0, LISTED)
    .map(([subject]) => subject);
}

function named([spent, charges, refusals]: Figures): Pick<UsageReport, 'spent' | 'charges' | 'refusals'> {
  return { spent: spent / 1000, charges, refusals };
}
