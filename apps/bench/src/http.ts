import { type Child, type RedisServer, startChild, startRedis } from '@chargepool/testkit';
import { httpLoad } from './httpLoad.ts';
import type { ServerChoice } from './httpServer.ts';
import { type Contender, printFigure, printSamples, rate, ratio, takeTurns } from './measure.ts';

const ROUND = 2000;
const body = JSON.stringify({
  query: 'query ($n: Int!) { books(first: $n) { title author { name } } }',
  variables: { n: 5 },
});
const REQUESTS = {
  tRPC: (user: string) => `GET /books HTTP/1.1\r\nhost: localhost\r\nx-user: ${user}\r\n\r\n`,
  Yoga: (user: string) =>
    `POST /graphql HTTP/1.1\r\nhost: localhost\r\nx-user: ${user}\r\ncontent-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`,
};

export async function run(): Promise<void> {
  const redis = await startRedis();
  try {
    await compare('tRPC', ['rate-limiter-flexible'], redis);
    await compare('Yoga', ['rate-limiter-flexible', '@envelop/rate-limiter'], redis);
  } finally {
    await redis.stop();
  }
}

async function compare(
  framework: ServerChoice['framework'],
  peers: ServerChoice['limiter'][],
  { port: redisPort, admin }: RedisServer,
): Promise<void> {
  const choices: Record<string, Omit<ServerChoice, 'framework'>> = {
    'no limiter': { limiter: 'none' },
    ...(framework === 'Yoga' && { floor: { limiter: 'floor' } }),
    'chargepool, memory': { limiter: 'chargepool' },
    'chargepool, Redis': { limiter: 'chargepool', redisPort },
    'chargepool, Redis, batch: false': { limiter: 'chargepool', redisPort, batch: false },
  };
  for (const limiter of peers) {
    choices[limiter] = { limiter, redisPort };
    choices[`${limiter}, auto-pipelining`] = { limiter, redisPort, enableAutoPipelining: true };
  }
  const servers: Child[] = [];
  try {
    const contenders: Record<string, Contender> = {};
    for (const [name, choice] of Object.entries(choices)) {
      const server = startChild(new URL('./httpServer.ts', import.meta.url));
      servers.push(server);
      const { port } = await server.ask<{ port: number }>({ framework, ...choice });
      await httpLoad(port, 30_000, REQUESTS[framework])();
      const load = httpLoad(port, ROUND, REQUESTS[framework]);
      const cpu = () => server.ask<NodeJS.CpuUsage>({ cpu: true }).then(({ user, system }) => user + system);
      contenders[name] = async () => {
        const before = await cpu();
        return { ...(await load()), cpu: ((await cpu()) - before) / ROUND };
      };
    }
    // Many short rounds, because the differences are smaller than a shared machine's drift.
    const samples = await takeTurns(contenders, 31);
    printSamples(`${framework} over 64 sockets, 10,000 subjects`, samples);
    printFigure('on memory, × no limiter', ratio(samples['chargepool, memory']!, samples['no limiter']!));
    if (samples.floor) printFigure('the floor, likewise', ratio(samples.floor, samples['no limiter']!));
    printFigure(
      'on memory, CPU time × no limiter',
      ratio(samples['chargepool, memory']!, samples['no limiter']!, 'cpu'),
    );
    const [batched, unbatched] = [samples['chargepool, Redis']!, samples['chargepool, Redis, batch: false']!];
    await admin.config('RESETSTAT');
    await contenders['chargepool, Redis']!();
    const calls = /evalsha:calls=(\d+)/.exec(await admin.info('commandstats'))?.[1];
    console.log(
      `  batching: ${ratio(batched, unbatched).toFixed(2)} × the requests a second, ${Math.round(ROUND / Number(calls))} charges a script`,
    );
    for (const peer of peers) {
      const [best] = [samples[peer]!, samples[`${peer}, auto-pipelining`]!].sort((a, b) => rate(b) - rate(a));
      printFigure(`on Redis, × the better ${peer}`, ratio(samples['chargepool, Redis']!, best!));
    }
  } finally {
    await Promise.all(servers.map((server) => server.stop()));
  }
}
