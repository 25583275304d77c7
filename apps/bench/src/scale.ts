import { type Child, type RedisServer, startChild, startRedis } from '@chargepool/testkit';
import { type Contender, printFigure, printSamples, ratio, takeTurns } from './measure.ts';

const label = (peer: boolean, size: number) =>
  `${peer ? 'rate-limiter-flexible' : 'chargepool'}, ${size.toLocaleString('en')}`;

export async function run(): Promise<void> {
  for (const store of ['memory', 'Redis']) {
    const running: (Child | RedisServer)[] = [];
    try {
      await compare(store, running);
    } finally {
      await Promise.all(running.map((part) => part.stop()));
    }
  }
}

async function compare(store: string, running: (Child | RedisServer)[]): Promise<void> {
  const contenders: Record<string, Contender> = {};
  const bytes: Record<string, number> = {};
  for (const peer of [false, true]) {
    for (const size of [100_000, 1_000_000]) {
      const redis = store === 'Redis' ? await startRedis() : undefined;
      const worker = startChild(new URL('./scaleWorker.ts', import.meta.url), ['--expose-gc']);
      running.push(worker, ...(redis ? [redis] : []));
      const used = async () =>
        Number(/used_memory:(\d+)/.exec((await redis?.admin.info('memory')) ?? '')?.[1]);
      const before = await used();
      const { heapBytes } = await worker.ask<{ heapBytes: number }>({ peer, size, redisPort: redis?.port });
      bytes[label(peer, size)] = redis ? ((await used()) - before) / size : heapBytes;
      contenders[label(peer, size)] = () => worker.ask({});
    }
  }
  const samples = await takeTurns(contenders, 5);
  printSamples(`Live subjects in ${store}`, samples);
  for (const [name, each] of Object.entries(bytes))
    console.log(`  ${name}: ${Math.round(each)} bytes a bucket`);
  const [small, large, peerLarge] = [label(false, 100_000), label(false, 1_000_000), label(true, 1_000_000)];
  if (store === 'Redis') printFigure('bytes a bucket', bytes[large]!);
  else printFigure('heap, × the peer', bytes[large]! / bytes[peerLarge]!);
  printFigure('speed at ten times the size', ratio(samples[large]!, samples[small]!));
}
