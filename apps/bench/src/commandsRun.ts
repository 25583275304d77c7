import type { RedisServer } from '@chargepool/testkit';

/** How many commands the servers ran during `work`. Redis counts those inside a script too. */
export async function commandsRun(servers: RedisServer[], work: () => Promise<unknown>): Promise<number> {
  await Promise.all(servers.map(({ admin }) => admin.config('RESETSTAT')));
  await work();
  const stats = await Promise.all(servers.map(({ admin }) => admin.info('commandstats')));
  const calls = stats.join().matchAll(/cmdstat_(?!config|info)\S+?:calls=(\d+)/g);
  return [...calls].reduce((sum, [, n]) => sum + Number(n), 0);
}
