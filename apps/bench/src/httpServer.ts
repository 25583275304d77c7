// A tRPC or Yoga server with one limiter, in a process of its own.
import type { IncomingMessage, RequestListener } from 'node:http';
import { redisStore } from '@chargepool/server';
import { chargeTypeDefs, useCharge } from '@chargepool/server/graphql';
import { createTRPCCharge } from '@chargepool/server/trpc';
import { listen } from '@chargepool/testkit';
import { RedisStore, useRateLimiter } from '@envelop/rate-limiter';
import { initTRPC } from '@trpc/server';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import { createSchema, createYoga, type Plugin } from 'graphql-yoga';
import { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { bareCostPlugin } from './floor.ts';
import { ourLimiter, PEER_LIMITS } from './limiters.ts';

export interface ServerChoice {
  framework: 'tRPC' | 'Yoga';
  limiter: 'none' | 'floor' | 'chargepool' | 'rate-limiter-flexible' | '@envelop/rate-limiter';
  redisPort?: number;
  enableAutoPipelining?: boolean;
  batch?: boolean;
}

type Context = { req: IncomingMessage };

const identify = ({ req }: Context) => req.headers['x-user'] as string;
const books = Array.from({ length: 5 }, (_, i) => ({ title: `Book ${i}`, author: { name: 'Ann' } }));

function trpc({ limiter, batch = true }: ServerChoice, redis: Redis | undefined): RequestListener {
  const t = initTRPC.context<Context>().create();
  let procedure = t.procedure;
  if (limiter === 'chargepool')
    procedure = procedure.use(
      createTRPCCharge(ourLimiter({ store: redis && redisStore(redis, { batch }) }), { identify }).charge(
        'api',
      ),
    );
  if (limiter === 'rate-limiter-flexible') {
    const peer = new RateLimiterRedis({ ...PEER_LIMITS, storeClient: redis });
    procedure = procedure.use(async ({ ctx, next }) => {
      await peer.consume(identify(ctx));
      return next();
    });
  }
  return createHTTPHandler({
    router: t.router({ books: procedure.query(() => books) }),
    createContext: ({ req }) => ({ req }),
  });
}

function yoga({ limiter, batch = true }: ServerChoice, redis: Redis | undefined): RequestListener {
  const plugins: Record<ServerChoice['limiter'], () => object[]> = {
    none: () => [],
    floor: () => [bareCostPlugin()],
    chargepool: () => [
      useCharge(ourLimiter({ store: redis && redisStore(redis, { batch }) }), { pool: 'api', identify }),
    ],
    'rate-limiter-flexible'() {
      const peer = new RateLimiterRedis({ ...PEER_LIMITS, storeClient: redis });
      const plugin: Plugin<Context> = {
        onExecute: async ({ context }) => void (await peer.consume(identify(context))),
      };
      return [plugin];
    },
    // It stores a timestamp for each call in the window, so a short window is its best case.
    '@envelop/rate-limiter': () => [
      useRateLimiter({
        identifyFn: (context) => identify(context as Context),
        store: new RedisStore(redis),
        configByField: [{ type: 'Query', field: 'books', max: 1e9, window: '1s' }],
      }),
    ],
  };
  const typeDefs = `type Author { name: String } type Book { title: String, author: Author }
    type Query { books(first: Int!): [Book] @listSize(slicingArguments: ["first"]) }`;
  const schema = createSchema<Context>({
    typeDefs: [chargeTypeDefs, typeDefs],
    resolvers: { Query: { books: () => books } },
  });
  return createYoga<Context>({ schema, plugins: plugins[limiter]() });
}

process.on('message', async (choice: ServerChoice | { cpu: true }) => {
  if ('cpu' in choice) return void process.send!(process.cpuUsage());
  const { redisPort, enableAutoPipelining = false } = choice;
  const redis = redisPort ? new Redis(redisPort, '127.0.0.1', { enableAutoPipelining }) : undefined;
  const { port } = await listen((choice.framework === 'tRPC' ? trpc : yoga)(choice, redis));
  process.send!({ port });
});
