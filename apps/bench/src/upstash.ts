import { startRedis, startRestBridge } from '@chargepool/testkit';
import { Ratelimit } from '@upstash/ratelimit';
import { Redis } from '@upstash/redis';
import { commandsRun } from './commandsRun.ts';
import { ourLimiter, ours } from './limiters.ts';
import { type Contender, closedLoop, printFigure, printSamples, takeTurns } from './measure.ts';

export async function run(): Promise<void> {
  const server = await startRedis();
  const bridge = await startRestBridge(server.port, { delayMs: 5, keyLocking: true });
  const client = () => new Redis({ url: bridge.url, token: bridge.token, enableTelemetry: false });
  const charges = ourLimiter({ redis: client() });
  const peer = new Ratelimit({
    redis: client(),
    limiter: Ratelimit.tokenBucket(1, '1 h', 1e9),
    analytics: false,
    timeout: 0,
    enableTelemetry: false,
  });

  /** Requests and commands for each charge. */
  async function bill(
    name: string,
    contender: Contender,
    count: number,
  ): Promise<{ requests: number; commands: number }> {
    bridge.requests = 0;
    const commands = await commandsRun([server], contender);
    const figures = { requests: bridge.requests / count, commands: commands / count };
    console.log(
      `  ${name}: ${figures.requests.toPrecision(2)} requests and ${figures.commands.toPrecision(2)} commands a charge`,
    );
    return figures;
  }

  async function compare(title: string, count: number, inFlight: number) {
    const contenders = {
      chargepool: ours(charges, { count, inFlight, subjects: ['user'] }),
      '@upstash/ratelimit': () =>
        closedLoop(
          { count, inFlight },
          () => peer.limit('user'),
          ({ success, remaining }) => success && remaining < 1e9,
        ),
    };
    printSamples(`@upstash/redis through the bridge with 5 ms added, ${title}`, await takeTurns(contenders));
    await bill('@upstash/ratelimit', contenders['@upstash/ratelimit'], count);
    return bill('chargepool', contenders.chargepool, count);
  }

  try {
    const lone = await compare('one call at a time', 50, 1);
    printFigure('requests a charge', lone.requests);
    printFigure('commands a charge', lone.commands);
    printFigure('commands a charge', (await compare('256 in flight on one bucket', 5120, 256)).commands);
  } finally {
    await Promise.all([bridge.stop(), server.stop()]);
  }
}
