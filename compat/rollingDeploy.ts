import assert from 'node:assert/strict';
import { buildFirstRelease, startChild, startPostgres } from '@chargepool/testkit';

/** The first release and today's build spend one budget at once: 2,000 charges of 3 meet 4,000. */
export async function rollingDeploy(redisPort: number): Promise<void> {
  const builds = [[await buildFirstRelease()], ['@chargepool/server', '@chargepool/server/postgres']];
  const postgres = await startPostgres();
  const children = builds.map(() => startChild(new URL('./spender.ts', import.meta.url)));
  try {
    for (const store of [{ redis: redisPort }, { postgres: postgres.url }]) {
      await Promise.all(children.map((child, i) => child.ask({ modules: builds[i], ...store })));
      const books = await Promise.all(children.map((child) => child.ask<Record<string, number>>({})));
      const total = (name: string) => books.reduce((sum, book) => sum + book[name]!, 0);
      assert.deepEqual([total('admitted'), total('OUT_OF_CHARGE')], [1333, 667]);
      assert.ok(books.every(({ admitted }) => admitted! > 0));
    }
  } finally {
    await Promise.all(children.map((child) => child.stop()));
    await postgres.stop();
  }
}
