import type { Plugin } from 'graphql-yoga';
import type { Cluster, Redis } from 'ioredis';
import type { Pool } from 'pg';
import { bareCounters } from './bareCounters.ts';
import { type Load, pick } from './limiters.ts';
import { type Contender, closedLoop } from './measure.ts';

const SCRIPT = `
local now, max, interval = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
if redis.call('GET', KEYS[2]) == ARGV[4] then return -1 end
local spent, since = string.match(redis.call('GET', KEYS[1]) or '0:' .. now, '(%d+):(%d+)')
local recharged = math.floor((now - since) / interval)
spent = math.max(0, spent - recharged) + 1
if spent > max then return -1 end
redis.call('SET', KEYS[1], string.format('%d:%d', spent, since + recharged * interval), 'PX', interval)
redis.call('SET', KEYS[2], ARGV[4], 'PX', 600000)
return max - spent`;

/** The least that a token bucket with a replay record can do: one script, called straight through ioredis. */
export function bareScript(redis: Redis | Cluster, load: Load): Contender {
  redis.defineCommand('bare', { numberOfKeys: 2, lua: SCRIPT });
  const client = redis as unknown as { bare(...args: (string | number)[]): Promise<number> };
  let calls = 0;
  function charge(index: number): Promise<number> {
    const key = `bare:{${pick(load, index)}}`;
    return client.bare(key, `${key}:last`, Date.now(), 1e9, 3_600_000, calls++);
  }
  return () => closedLoop(load, charge, (left) => left > 0 && left < 1e9);
}

/** The least that charges which share a script can do. */
export function bareBatch(redis: Redis, load: Load): Contender {
  const count = bareCounters(redis);
  const charge = (index: number) =>
    count([{ key: `batch:${pick(load, index)}`, amount: 1, lasts: 3_600_000, row: '' }]);
  return () => closedLoop(load, charge, ([spent]) => spent! > 0);
}

/** The least that a charge in memory can do: a token bucket in a `Map`, and a receipt with what ours has. It checks nothing. */
export function bareReceipt(load: Load): Contender {
  const [max, interval] = [1e9, 3_600_000];
  const buckets = new Map(load.subjects.map((subject) => [subject, { spent: 0, since: Date.now() }]));
  const idStart = crypto.randomUUID();
  async function charge(index: number) {
    const bucket = buckets.get(pick(load, index))!;
    const recharged = Math.floor((Date.now() - bucket.since) / interval);
    bucket.spent = Math.max(0, bucket.spent - recharged) + 1;
    bucket.since += recharged * interval;
    const { spent, since } = bucket;
    const state = {
      id: 'api',
      label: 'api',
      group: 'api',
      current: max - spent,
      max,
      used: spent,
      rechargeAmount: 1,
      rechargeIntervalMs: interval,
      rechargeIntervalHours: 1,
      nextRechargeAt: since + interval,
      fullAt: since + spent * interval,
    };
    return {
      ok: true,
      chargeId: idStart + (index % 10_000),
      pools: [state],
      async settle(cost: number) {
        bucket.spent += cost - 1;
      },
      async refund() {
        bucket.spent--;
      },
    };
  }
  return () => closedLoop(load, charge, ({ pools }) => pools[0]!.current < max);
}

/** The least that a compare-and-swap can do: one prepared `UPDATE` of a value that is known, with no lock. */
export async function bareSwap(pool: Pool, load: Load): Promise<Contender> {
  await pool.query('CREATE TABLE bare AS SELECT unnest($1::text[]) AS key, 0 AS spent', [load.subjects]);
  await pool.query('ALTER TABLE bare ADD PRIMARY KEY (key)');
  const known = new Map<string, number>();
  const text = 'UPDATE bare SET spent = $3 WHERE key = $1 AND spent = $2';
  function charge(index: number) {
    const key = pick(load, index);
    const spent = known.get(key) ?? 0;
    known.set(key, spent + 1);
    return pool.query({ name: 'bare', text, values: [key, spent, spent + 1] });
  }
  return () => closedLoop(load, charge, ({ rowCount }) => rowCount === 1);
}

/** The least that a cost plugin can do: count the operation, and answer with figures as long as ours. */
export function bareCostPlugin(): Plugin {
  let left = 1e9;
  return {
    onExecute: () => ({
      onExecuteDone({ result, setResult }) {
        const throttleStatus = { maximumAvailable: 1e9, currentlyAvailable: --left, restoreRate: 1 / 3600 };
        const cost = { requestedQueryCost: 10, actualQueryCost: 10, throttleStatus, pools: {} };
        setResult({ ...result, extensions: { cost } });
      },
    }),
  };
}
