// Moves a product from Redis to PostgreSQL and back, in a process with a heap of its own.
import { Redis } from 'ioredis';
import { Pool } from 'pg';
import { exportBuckets, importBuckets, listBalances } from '../src/accounts/index.ts';
import { createChargeSystem } from '../src/index.ts';
import { digest } from '../src/stores/keys.ts';
import { postgresStore } from '../src/stores/postgres/index.ts';

process.on('message', async ({ redisPort, postgresUrl, balances }) => {
  const redis = new Redis(redisPort, '127.0.0.1');
  const system = (options) =>
    createChargeSystem({
      ...{ clock: () => 1.8e12, timeoutMs: 60_000, ...options },
      pools: [{ id: 'credits', algorithm: 'balance', journal: '400d' }],
    });
  const first = system({ redis, keyPrefix: 'first:' });
  const onPostgres = system({ store: postgresStore(new Pool({ connectionString: postgresUrl })) });
  const back = system({ redis, keyPrefix: 'back:' });

  async function open(i) {
    const subject = `user${i}`;
    await first.grantCharge('credits', 100 + (i % 7), { subject, idempotencyKey: 'pack' });
    // Some have journals of several pages.
    for (let line = 0; line < (i % 100 === 0 ? 40 : 1); line++)
      await first.consumeCharge('credits', { subject, cost: 2, note: `Job ${line}` });
  }
  for (let i = 0; i < balances; i += 250)
    await Promise.all(Array.from({ length: 250 }, (_, j) => open(i + j)));
  await first.drain({ timeout: '60s' });

  /** The heap is weighed every so many rows. */
  const heaps = [];
  async function* weighed(rows) {
    let count = 0;
    for await (const row of rows) {
      if (++count % (balances / 2) === 0) {
        globalThis.gc();
        heaps.push(process.memoryUsage().heapUsed);
      }
      yield row;
    }
  }
  async function move(to, from) {
    const start = performance.now();
    const report = await importBuckets(to, weighed(exportBuckets(from)));
    return { ...report, ms: Math.round(performance.now() - start) };
  }
  /** A sum that does not depend on the order. */
  async function checksum(items, textOf) {
    let [count, sum] = [0, 0n];
    for await (const item of items)
      [count, sum] = [count + 1, sum + BigInt(`0x${digest(textOf(item)).slice(0, 16)}`)];
    return `${count} ${sum}`;
  }
  const moves = [await move(onPostgres, first), await move(back, onPostgres)];
  const sums = [];
  for (const charges of [first, onPostgres, back])
    sums.push({
      rows: await checksum(exportBuckets(charges), (row) => ({ ...row, expiresAt: !row.expiresAt })),
      balances: await checksum(listBalances(charges, 'credits'), (balance) => balance),
    });
  process.send({ moves, heaps, sums });
});
