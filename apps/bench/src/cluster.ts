import { createChargeSystem, redisStore } from '@chargepool/server';
import { startRedisCluster } from '@chargepool/testkit';
import { Cluster } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { bareScript } from './floor.ts';
import { PEER_LIMITS, pick, subjectsOf } from './limiters.ts';
import { closedLoop, printFigure, printSamples, rate, ratio, takeTurns } from './measure.ts';

export async function run(): Promise<void> {
  const cluster = await startRedisCluster();
  const nodes = cluster.nodes.slice(0, 3).map(({ port }) => ({ host: '127.0.0.1', port }));
  const [plain, pipelined] = [false, true].map(
    (enableAutoPipelining) => new Cluster(nodes, { enableAutoPipelining }),
  ) as [Cluster, Cluster];
  const load = { count: 20_000, inFlight: 256, subjects: subjectsOf(10_000) };
  const limits = { maxCharges: 1e9, rechargeInterval: '1h' };

  function ours(withGlobal: boolean, options: { shards?: number }) {
    const { consumeCharge } = createChargeSystem({
      store: redisStore(plain, options),
      timeoutMs: 10_000,
      pools: [
        { id: 'api', ...limits },
        { id: 'all', scope: 'global', ...limits },
      ],
    });
    const costs = withGlobal ? { api: 1, all: 1 } : { api: 1 };
    return () =>
      closedLoop(
        load,
        (i) => consumeCharge(costs, { subject: pick(load, i) }),
        ({ ok }) => ok,
      );
  }

  function theirs(withGlobal: boolean, storeClient: Cluster) {
    const peer = new RateLimiterRedis({ ...PEER_LIMITS, storeClient });
    const own = (i: number) => peer.consume(pick(load, i));
    const call = withGlobal ? (i: number) => own(i).then(() => peer.consume('all')) : own;
    return () => closedLoop(load, call, ({ remainingPoints }) => remainingPoints < 1e9);
  }

  try {
    for (const withGlobal of [false, true]) {
      const samples = await takeTurns<string>(
        {
          'shards: 16': ours(withGlobal, { shards: 16 }),
          'default layout': ours(withGlobal, {}),
          ...(!withGlobal && { floor: bareScript(pipelined, load) }),
          peer: theirs(withGlobal, plain),
          'peer, auto-pipelining': theirs(withGlobal, pipelined),
        },
        7,
      );
      const [best] = [samples.peer!, samples['peer, auto-pipelining']!].sort((a, b) => rate(b) - rate(a));
      printSamples(
        `Redis Cluster, 256 in flight, 10,000 subjects${withGlobal ? ', with a global pool' : ''}`,
        samples,
      );
      for (const name of ['shards: 16', 'default layout', 'floor'] as const)
        if (samples[name]) printFigure(`${name}, × the better peer`, ratio(samples[name], best!));
    }
  } finally {
    plain.disconnect();
    pipelined.disconnect();
    await cluster.stop();
  }
}
