import type { Redis } from 'ioredis';

// The floor of the rows with many calls in flight. Calls share a script and a replay record, as ours do. A value is only a
// count, the end of its period and rows of text. Nothing is validated, no state is described, and there is no deadline.

const SCRIPT = `
local values, now, counts = redis.call('MGET', unpack(KEYS)), ARGV[2] + 0, {}
if values[1] == ARGV[1] then return counts end
for k = 2, #KEYS do
  local amount, lasts, action, row = string.match(ARGV[k + 1], '(%S+) (%d+) (.?)(.*)')
  if action == '>' then
    counts[k - 1] = redis.call('APPEND', KEYS[k], row)
  else
    local count, ends, rows = string.match(values[k] or '0:0:', '(-?%d+):(%d+):(.*)')
    if ends + 0 <= now then count, ends = 0, string.format('%d', now + lasts) end
    if action == '+' then rows = rows .. row end
    if action == '-' then rows = string.gsub(rows, row, '') end
    counts[k - 1] = count + 0
    if amount ~= '0' then redis.call('SET', KEYS[k], string.format('%d:%s:%s', count + amount, ends, rows), 'PX', lasts) end
  end
end
redis.call('SET', KEYS[1], ARGV[1], 'PX', 600000)
return counts`;

const MAX_CALLS = 64;

/** What a call adds to a counter whose period `lasts` so long. A `row` is added with `+`, removed with `-`, or appended unread with `>`. */
export interface Change {
  key: string;
  amount: number;
  lasts: number;
  row: string;
}

/** Makes the changes, and gives each counter's new count. Of a batch's changes to one key, only the amounts are merged. */
export type Count = (changes: Change[]) => Promise<number[]>;

export function bareCounters(redis: Redis): Count {
  redis.defineCommand('counters', { lua: SCRIPT });
  const client = redis as unknown as { counters(...args: (string | number)[]): Promise<number[]> };
  let waiting: { changes: Change[]; resolve(counts: number[]): void }[] = [];
  let sequence = 0;

  async function flush(): Promise<void> {
    const calls = waiting;
    if (calls.length === 0) return;
    waiting = [];
    const merged = new Map<string, { index: number; first: Change; amount: number }>();
    for (const { changes } of calls)
      for (const first of changes) {
        const known = merged.get(first.key);
        if (known) known.amount += first.amount;
        else merged.set(first.key, { index: merged.size, first, amount: first.amount });
      }
    const args = Array.from(merged.values(), ({ first, amount }) => `${amount} ${first.lasts} ${first.row}`);
    const keys = ['counters:last', ...merged.keys()];
    const counts = await client.counters(
      keys.length,
      ...keys,
      `${process.pid}:${sequence++}`,
      Date.now(),
      ...args,
    );
    for (const { changes, resolve } of calls)
      resolve(changes.map(({ key, amount }) => (counts[merged.get(key)!.index]! += amount)));
  }

  return (changes) =>
    new Promise((resolve) => {
      if (waiting.push({ changes, resolve }) === 1) queueMicrotask(flush);
      if (waiting.length === MAX_CALLS) void flush();
    });
}
