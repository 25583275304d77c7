import { RecentMap } from '../../RecentMap.ts';
import type { ChargeWrite } from '../../stores/contract.ts';
import { inLayout } from '../../stores/redis/keyLayouts.ts';
import { literally, type Node, scanKeys } from '../../stores/redis/scanKeys.ts';
import { slotOf, tagFor } from '../../stores/redis/slots.ts';
import type { RedisSource } from '../../stores/step/Source.ts';
import { SUBJECT_KEY } from '../rows.ts';
import { type Inventory, PAGE, type Scope } from './Inventory.ts';
import { pagesOf } from './pages.ts';

// Every driver can run a script, so all goes through those. An answer is text that no client would take for JSON.

const COMMAND = 'return redis.call(unpack(ARGV))';
const NODES =
  "local nodes = redis.pcall('CLUSTER', 'NODES') return type(nodes) == 'table' and nodes.err or nodes";
const eachKey = (body: string) =>
  `local answers = {} for i, key in ipairs(KEYS) do ${body} end return answers`;
const READ = eachKey(`local value = redis.pcall('GET', key)
answers[i] = type(value) == 'string' and string.format('%d=', redis.call('PTTL', key)) .. value or '-'`);
const ADD = eachKey(`local found, value, ttl = redis.call('GET', key), ARGV[2 * i - 1], ARGV[2 * i]
answers[i] = found and '=' .. found or '-'
if not found and ttl == '' then redis.call('SET', key, value)
elseif not found then redis.call('SET', key, value, 'PX', ttl) end`);
const REMOVE = eachKey("answers[i] = redis.call('DEL', key)");

/** SCAN repeats keys when Redis shrinks its table, and those are the ones that it gave last. */
const REMEMBERED_KEYS = 20_000;

export function redisInventory({ driver, cluster, shards }: RedisSource, { prefix, now }: Scope): Inventory {
  const stored = (key: string) => inLayout(key, prefix, shards);
  const nodeOf =
    (key: string): Node =>
    (...command) =>
      driver.eval(COMMAND, [key], command);

  /** The nodes that can have keys which start so. */
  async function nodesFor(start: string): Promise<Node[]> {
    // A client that has not connected yet knows no nodes.
    if (driver.primaries) return driver.eval('return 1', [`${prefix}{0}`], []).then(driver.primaries);
    if (!cluster || /\{.+\}/s.test(driver.keyPrefix + start)) return [nodeOf(start || 'charge:')];
    const nodes = `${await driver.eval(NODES, [`${prefix}{0}`], [])}`;
    if (nodes.includes('cluster support disabled')) return [nodeOf(`${prefix}{0}`)];
    const slots = Array.from(nodes.matchAll(/^\w+ \S+ \S*master(?: \S+){5} (\d+)/gm), ([, slot]) =>
      Number(slot),
    );
    if (slots.length > 0) return slots.map((slot) => nodeOf(`${prefix}{${tagFor(slot)}}`));
    throw new TypeError(
      `redisStore cannot find the nodes of this Cluster, to list its keys (${nodes.trim()}). Use a Cluster client of ioredis, iovalkey or node-redis.`,
    );
  }

  /** Runs a script over the keys, once for each slot, and gives its answers in their order. */
  async function run(
    script: string,
    keys: string[],
    argsOf = (_: number): string[] => [],
  ): Promise<string[]> {
    const slots = new Map<number, number[]>();
    for (const [i, key] of keys.entries()) {
      const slot = cluster ? slotOf(driver.keyPrefix + key) : 0;
      if (slots.has(slot)) slots.get(slot)!.push(i);
      else slots.set(slot, [i]);
    }
    const answers: string[] = [];
    async function runOn(indexes: number[]): Promise<void> {
      const own = indexes.map((i) => keys[i]!);
      const reply = (await driver.eval(script, own, indexes.flatMap(argsOf))) as unknown[];
      for (const [place, i] of indexes.entries()) answers[i] = `${reply[place]}`;
    }
    await Promise.all(Array.from(slots.values(), runOn));
    return answers;
  }

  async function read(keys: string[]): Promise<ChargeWrite[]> {
    const answers = await run(READ, keys.map(stored));
    const time = now();
    return keys.flatMap((key, i) => {
      const [, ttl, value] = /^(-?\d+)=(.*)$/s.exec(answers[i]!) ?? [];
      return value === undefined ? [] : { key, value, expiresAt: ttl === '-1' ? null : time + Number(ttl) };
    });
  }

  return {
    async *list({ start, containing }) {
      // With shards, a subject is not at the start of its keys unless it is known whole.
      const from = shards && !SUBJECT_KEY.test(start) ? prefix : stored(prefix + start);
      const pattern = `${literally(from)}*${literally(containing)}*`;
      const seen = new RecentMap<true>(REMEMBERED_KEYS);
      for await (const found of scanKeys(await nodesFor(from), driver.keyPrefix, pattern)) {
        const keys = found.flatMap((key) => {
          const plain = inLayout(key, prefix);
          // No charge sees a key of another layout.
          if (seen.get(key) || stored(plain) !== key) return [];
          seen.set(key, true);
          return plain;
        });
        for await (const page of pagesOf(keys, PAGE)) yield read(page);
      }
    },
    remove: (keys) => run(REMOVE, keys.map(stored)),
    async add(values) {
      const time = now();
      const argsOf = (i: number) => {
        const { value, expiresAt } = values[i]!;
        return [value, expiresAt === null ? '' : `${Math.max(1, expiresAt - time)}`];
      };
      const keys = values.map(({ key }) => stored(key));
      return (await run(ADD, keys, argsOf)).map((answer) => (answer === '-' ? null : answer.slice(1)));
    },
  };
}
