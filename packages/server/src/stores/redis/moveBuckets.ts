import { checkOptions, TEXT } from '../../validate.ts';
import { type ChargeRedis, driverFor } from './drivers.ts';
import { scanKeys } from './keyMethods.ts';
import { inLayout, SHARDS } from './shards.ts';

const READ = "return { redis.call('GET', KEYS[1]) or '', redis.call('PTTL', KEYS[1]) }";
const COPY = `local held = redis.call('GET', KEYS[1])
if held then return held == ARGV[1] and 1 or 0 end
redis.call('SET', KEYS[1], ARGV[1])
if ARGV[2] + 0 > 0 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return 1`;
const REMOVE = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1]) or 0";

/**
 * Moves every subject's values on a Cluster, from any key layout to that of `shards`; or, without it, to the default.
 * Run it while nothing is charged. It may be run again, and it never overwrites: a key whose new place holds another
 * value, or that changed meanwhile, stays where it is and is listed in `conflicts`.
 *
 * @example
 * const { moved, conflicts } = await moveBuckets(cluster, { shards: 16 });
 */
export async function moveBuckets(
  cluster: ChargeRedis,
  options: { shards?: number; keyPrefix?: string } = {},
): Promise<{ moved: number; conflicts: string[] }> {
  checkOptions({ shards: SHARDS, keyPrefix: TEXT }, options, 'moveBuckets');
  const { shards, keyPrefix = 'charge:' } = options;
  const driver = driverFor(cluster);
  if (!driver.primaries)
    throw new TypeError('moveBuckets needs a Cluster client of ioredis, iovalkey or node-redis.');
  const report = { moved: 0, conflicts: [] as string[] };

  async function move(from: string): Promise<void> {
    const to = keyPrefix + inLayout(from.slice(keyPrefix.length), shards);
    if (to === from) return;
    const [value, ttl] = (await driver.eval(READ, [from], [])) as [string, number];
    if (value === '') return;
    // With ioredis's `stringNumbers`, a number comes as text.
    const isMoved =
      Number(await driver.eval(COPY, [to], [value, `${ttl}`])) === 1 &&
      Number(await driver.eval(REMOVE, [from], [value])) === 1;
    if (isMoved) report.moved++;
    else report.conflicts.push(from);
  }

  for await (const keys of scanKeys(driver, true, `${keyPrefix}{`)) await Promise.all(keys.map(move));
  return report;
}
