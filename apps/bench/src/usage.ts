import { trackUsage } from '@chargepool/server/usage';
import { startRedis } from '@chargepool/testkit';
import { Redis } from 'ioredis';
import { ourLimiter, ours, subjectsOf } from './limiters.ts';
import { printFigure, printSamples, ratio, takeTurns } from './measure.ts';

export async function run(): Promise<void> {
  const server = await startRedis();
  const redis = new Redis(server.port, '127.0.0.1');
  const [plain, tracked] = [ourLimiter({ redis }), ourLimiter({ redis })];
  const usage = trackUsage(tracked);
  const load = { inFlight: 256, count: 200_000, subjects: subjectsOf(10_000) };
  const commands = async () =>
    Number(/total_commands_processed:(\d+)/.exec(await server.admin.info('stats'))![1]);
  let [flushCommands, charges] = [0, 0];
  try {
    // Each round ends with a flush, which is ten times as often as the default.
    const samples = await takeTurns({
      'without usage': ours(plain, load),
      async 'with usage'() {
        const start = performance.now();
        const { p99 } = await ours(tracked, load)();
        const before = await commands();
        await usage.flush();
        flushCommands += (await commands()) - before - 1;
        charges += load.count;
        return { p99, perSecond: (load.count * 1000) / (performance.now() - start) };
      },
    });
    if ((await usage.report('api')).charges !== charges) throw new Error('The report is wrong.');
    printSamples('Usage on Redis, 256 in flight, 10,000 subjects', samples);
    printFigure('time for a charge, × without', ratio(samples['without usage'], samples['with usage']));
    printFigure('added commands a charge', flushCommands / charges);
  } finally {
    await usage.stop();
    redis.disconnect();
    await server.stop();
  }
}
