import { HOUR, MINUTE } from '../../accounts/usage/Hour.ts';
import type { Pool } from '../../ledger/Pool.ts';
import type { UsageReport } from '../usage/readReport.ts';
import { Problem, type Visit } from './Visit.ts';

export interface Range {
  readonly id: string;
  readonly label: string;
  readonly length: number;
  /** Of one bar in a chart. */
  readonly width: number;
}

export const RANGES: readonly Range[] = [
  { id: '1h', label: 'Hour', length: HOUR, width: MINUTE },
  { id: '24h', label: 'Day', length: 24 * HOUR, width: HOUR },
  { id: '7d', label: 'Week', length: 168 * HOUR, width: 4 * HOUR },
  { id: '30d', label: '30 days', length: 720 * HOUR, width: 24 * HOUR },
];

export function rangeOf({ query }: Visit): Range {
  const range = RANGES.find(({ id }) => id === (query.get('range') ?? '24h'));
  if (range) return range;
  throw new Problem(400, `The range must be one of ${RANGES.map(({ id }) => id).join(', ')}.`);
}

/** Each pool's report for the chosen range, one after another, so that a page view is no burst on the store. */
export async function reportsOf(visit: Visit): Promise<Map<Pool, UsageReport>> {
  const { usage, runtime } = visit;
  const { length, width } = rangeOf(visit);
  const now = runtime.now();
  const from = Math.max(0, now - (now % width) + width - length);
  const reports = new Map<Pool, UsageReport>();
  for (const pool of usage ? runtime.pools.values() : [])
    reports.set(pool, await usage!.report(pool.id, { from }));
  return reports;
}

/** `top` is counted over whole hours. This is when those start, if that is before the report's totals do. */
export function startOfTop({ series: [first] }: UsageReport): number | undefined {
  return first && first.at % HOUR !== 0 ? first.at - (first.at % HOUR) : undefined;
}
