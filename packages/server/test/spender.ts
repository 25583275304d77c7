// One of several processes that spend from the same store.
import { connect, seededRandom } from '@chargepool/testkit';
import { createChargeSystem, redisStore } from '../src/index.ts';
import { postgresStore } from '../src/stores/postgres/index.ts';
import { sqliteStore } from '../src/stores/sqlite/index.ts';

let charges;

async function open({ client, port, postgres, sqlite }) {
  if (client) return redisStore((await connect(client, port)).redis);
  if (postgres) return postgresStore(new (await import('pg')).Pool({ connectionString: postgres }));
  return sqliteStore(new (await import('better-sqlite3')).default(sqlite));
}

/** Makes `count` charges and keeps its own books. With `settles`, half of the admitted ones settle for less. */
async function spend({ count, costs, seed = 1, subjects = 1, settles = false, inFlight = 25 }) {
  const random = seededRandom(seed);
  const books = { admitted: 0, refused: 0, unavailable: 0, failedSettles: 0, spent: {} };
  let left = count;
  async function spender() {
    while (left-- > 0) {
      const subject = `user${Math.floor(random() * subjects)}`;
      const cost = costs[Math.floor(random() * costs.length)];
      const actual = settles && random() < 0.5 ? Math.floor(random() * cost) : cost;
      const order = random() < 0.5 ? { own: cost, shared: cost } : { shared: cost, own: cost };
      const result = await charges.consumeCharge(order, { subject });
      if (result.ok) {
        books.admitted++;
        books.spent[subject] = (books.spent[subject] ?? 0) + actual;
        const before = result.pools;
        await result.settle(actual);
        if (result.pools === before) books.failedSettles++;
      } else if (result.code === 'CHARGE_UNAVAILABLE') {
        books.unavailable++;
        await new Promise((resolve) => setTimeout(resolve, result.retryAfterMs));
      } else {
        books.refused++;
      }
    }
  }
  await Promise.all(Array.from({ length: inFlight }, spender));
  return books;
}

process.on('message', async ({ store, pools, keyPrefix, timeoutMs = 30_000, ...work }) => {
  if (store)
    charges = createChargeSystem({ store: await open(store), pools, keyPrefix, timeoutMs, warn: false });
  process.send(store ? {} : await spend(work));
});
