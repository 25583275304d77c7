import { groupsOf } from '../../groupsOf.ts';
import { RecentMap } from '../../RecentMap.ts';
import type { ChargeWrite } from '../contract.ts';
import type { KeyMethods } from '../engine/builtInStore.ts';
import type { Driver } from './drivers.ts';
import { inLayout } from './shards.ts';
import { slotOf, tagFor } from './slots.ts';

// Every driver can run a script, so all goes through those. An answer is text that no client would take for JSON.

const COMMAND = 'return redis.call(unpack(ARGV))';
const NODES =
  "local nodes = redis.pcall('CLUSTER', 'NODES') return type(nodes) == 'table' and nodes.err or nodes";
const READ = `local answers = {} for i, key in ipairs(KEYS) do local value = redis.pcall('GET', key)
answers[i] = type(value) == 'string' and string.format('%d=', redis.call('PTTL', key)) .. value or '-' end return answers`;
const REMOVE = "return redis.call('DEL', unpack(KEYS))";

/** SCAN repeats keys when Redis shrinks its table, and those are the ones that it gave last. */
const REMEMBERED_KEYS = 20_000;

/** Sends a command to one node. */
type Node = (...command: string[]) => Promise<unknown>;

/** `listKeys` and `removeKeys` for Redis. Both speak of keys in the default layout. */
export function redisKeyMethods(
  driver: Driver,
  cluster: boolean,
  shards: number | undefined,
  now: () => number,
): KeyMethods {
  const stored = (key: string) => (shards ? inLayout(key, shards) : key);
  const plain = (key: string) => (shards ? inLayout(key) : key);

  /** Splits keys into lists that one script may take. */
  function bySlot(keys: readonly string[]): string[][] {
    return groupsOf(keys, (key) => cluster && slotOf(driver.keyPrefix + key));
  }

  async function read(keys: string[]): Promise<ChargeWrite[]> {
    const answers = (await driver.eval(READ, keys, [])) as unknown[];
    return keys.flatMap((key, i) => {
      const [, ttl, value] = /^(-?\d+)=(.*)$/s.exec(`${answers[i]}`) ?? [];
      return value === undefined
        ? []
        : { key: plain(key), value, expiresAt: ttl === '-1' ? null : now() + Number(ttl) };
    });
  }

  return {
    async *listKeys(start, containing = '') {
      // With shards, a subject is not at the start of its keys unless it is known whole.
      const from = shards && !start.includes('}') ? start.split('{')[0]! : stored(start);
      const seen = new RecentMap<true>(REMEMBERED_KEYS);
      for await (const found of scanKeys(driver, cluster, from, containing)) {
        // No charge sees a key of another layout.
        const keys = found.filter(
          (key) => !seen.get(key) && stored(key) === key && plain(key).startsWith(start),
        );
        for (const key of keys) seen.set(key, true);
        for (const writes of await Promise.all(bySlot([...new Set(keys)]).map(read))) yield* writes;
      }
    },
    removeKeys: (keys) => Promise.all(bySlot(keys.map(stored)).map((own) => driver.eval(REMOVE, own, []))),
  };
}

/** Gives the keys that start so and contain that text, a page at a time, without the client's prefix. A key may come twice. */
export async function* scanKeys(
  driver: Driver,
  cluster: boolean,
  start: string,
  containing = '',
): AsyncIterable<string[]> {
  const literally = (text: string) => text.replace(/[\\*?[\]]/g, '\\$&');
  const pattern = `${literally(driver.keyPrefix + start)}*${literally(containing)}*`;
  for (const send of await nodesFor(driver, cluster, start)) {
    let cursor = '0';
    do {
      const [next, keys] = (await send('SCAN', cursor, 'MATCH', pattern, 'COUNT', '500')) as [
        string,
        string[],
      ];
      // Upstash's client turns text into a number where it can.
      yield keys.map((key) => `${key}`.slice(driver.keyPrefix.length));
      cursor = `${next}`;
    } while (cursor !== '0');
  }
}

/** The nodes that can have keys which start so. */
async function nodesFor(driver: Driver, cluster: boolean, start: string): Promise<Node[]> {
  const nodeOf =
    (key: string): Node =>
    (...command) =>
      driver.eval(COMMAND, [key], command);
  const keyWith = (tag: string) => `${start.split('{')[0]}{${tag}}`;
  // A client that has not connected yet knows no nodes.
  if (driver.primaries) return driver.eval('return 1', [keyWith('0')], []).then(driver.primaries);
  if (!cluster || /\{.+\}/s.test(driver.keyPrefix + start)) return [nodeOf(start || 'charge:')];
  const nodes = `${await driver.eval(NODES, [keyWith('0')], [])}`;
  if (nodes.includes('cluster support disabled')) return [nodeOf(keyWith('0'))];
  const slots = Array.from(nodes.matchAll(/^\w+ \S+ \S*master(?: \S+){5} (\d+)/gm), ([, slot]) =>
    Number(slot),
  );
  if (slots.length > 0) return slots.map((slot) => nodeOf(keyWith(tagFor(slot))));
  throw new TypeError(
    `redisStore cannot find the nodes of this Cluster, to list its keys (${nodes.trim()}). Use a Cluster client of ioredis, iovalkey or node-redis.`,
  );
}
