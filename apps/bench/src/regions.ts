import { setTimeout as sleep } from 'node:timers/promises';
import { createChargeSystem } from '@chargepool/server';
import { multiRegionStore } from '@chargepool/server/regions';
import { startFaultProxy, startRedis, startRestBridge } from '@chargepool/testkit';
import { MultiRegionRatelimit } from '@upstash/ratelimit';
import { Redis } from '@upstash/redis';
import { commandsRun } from './commandsRun.ts';
import { closedLoop, median, printFigure, printSamples, ratio, takeTurns } from './measure.ts';

const NAMES = ['us', 'eu', 'ap'];
const LIMIT = 100;

/** Whether a subject's call is admitted. */
type Limiter = (subject: string) => Promise<boolean>;

export async function run(): Promise<void> {
  const servers = await Promise.all(NAMES.map(() => startRedis()));
  const bridges = await Promise.all(servers.map(({ port }) => startRestBridge(port, { keyLocking: true })));
  const proxies = await Promise.all(bridges.map(({ port }) => startFaultProxy(port, 80)));
  const clientsIn = (local: number) =>
    bridges.map(({ url, token }, i) => {
      const far = `http://127.0.0.1:${proxies[i]!.port}`;
      return new Redis({ url: i === local ? url : far, token, enableTelemetry: false });
    });
  const background: Promise<unknown>[] = [];
  const caughtUp = () => Promise.all(background.splice(0));

  function chargepool(local: number): Limiter {
    const regions = Object.fromEntries(clientsIn(local).map((redis, i) => [NAMES[i]!, redis]));
    const { consumeCharge } = createChargeSystem({
      store: multiRegionStore({ regions, local: NAMES[local]!, home: 'us' }),
      pools: [{ id: 'api', algorithm: 'fixed-window', window: '1d', maxCharges: LIMIT }],
      waitUntil: (work) => background.push(work),
      timeoutMs: 10_000,
    });
    return async (subject) => (await consumeCharge('api', { subject })).ok;
  }

  function peer(local: number): Limiter {
    const limiter = new MultiRegionRatelimit({
      redis: clientsIn(local),
      limiter: MultiRegionRatelimit.fixedWindow(LIMIT, '1 d'),
      timeout: 0,
      enableTelemetry: false,
    });
    return async (subject) => {
      const { success, pending } = await limiter.limit(subject);
      background.push(pending);
      return success;
    };
  }

  const limiters = { chargepool: [0, 1, 2].map(chargepool), MultiRegionRatelimit: [0, 1, 2].map(peer) };

  /** 200 calls in one region, one at a time, for 20 new subjects. */
  async function alone([, local]: Limiter[]) {
    const round = crypto.randomUUID();
    const sample = await closedLoop(
      { count: 200, inFlight: 1 },
      (i) => local!(`${round}:${i % 20}`),
      Boolean,
    );
    await caughtUp();
    return sample;
  }

  /** How many calls pass over the limit, when each region sends one subject's call every 10 ms. */
  async function overshoot(regions: Limiter[]): Promise<number> {
    const [subject, calls] = [crypto.randomUUID(), [] as Promise<boolean>[]];
    for (let i = 0; i < LIMIT; i++) {
      calls.push(...regions.map((limiter) => limiter(subject)));
      await sleep(10);
    }
    const admitted = (await Promise.all(calls)).filter(Boolean).length;
    await caughtUp();
    return admitted - LIMIT;
  }

  try {
    const samples = await takeTurns(
      {
        chargepool: () => alone(limiters.chargepool),
        MultiRegionRatelimit: () => alone(limiters.MultiRegionRatelimit),
      },
      7,
    );
    printSamples('Three regions 80 ms apart, @upstash/redis through bridges, one call at a time', samples);
    printFigure('time for a charge, × the peer', ratio(samples.MultiRegionRatelimit, samples.chargepool));
    for (const [name, regions] of Object.entries(limiters)) {
      const commands = await commandsRun(servers, () => alone(regions));
      printFigure(`${name}, commands a charge in all regions`, commands / 200);
      const overshoots = [];
      for (let round = 0; round < 5; round++) overshoots.push(await overshoot(regions));
      printFigure(`${name}, calls admitted over a limit of ${LIMIT}`, median(overshoots));
    }
  } finally {
    await Promise.all([...proxies, ...bridges, ...servers].map((part) => part.stop()));
  }
}
