import { createChargeSystem } from '@chargepool/server';
import {
  chargeStatusResolvers,
  chargeStatusTypeDefs,
  chargeTypeDefs,
  useCharge,
} from '@chargepool/server/graphql';
import { createTRPCCharge } from '@chargepool/server/trpc';
import { initTRPC } from '@trpc/server';
import { fetchRequestHandler } from '@trpc/server/adapters/fetch';
import { createSchema, createYoga } from 'graphql-yoga';

const typeDefs = `
  union Pet = Cat | Dog
  type Cat { name: String }
  type Dog @cost(weight: 3) { name: String }
  type Query { pets(first: Int = 2): [Pet] @listSize(slicingArguments: ["first"]) }
  type Subscription { tick: Int @cost(weight: 8) }`;
const resolvers = {
  Query: { pets: () => [{ __typename: 'Cat', name: 'Tom' }] },
  Subscription: {
    tick: {
      async *subscribe() {
        for (let tick = 0; tick < 100; tick++) yield { tick };
      },
    },
  },
};

/** A fetch handler with tRPC and GraphQL on one pool of 20. */
export function createApp(redis) {
  const pools = [{ id: 'ai', maxCharges: 20, rechargeInterval: '1h' }];
  const charges = createChargeSystem({
    redis,
    keyPrefix: `${redis.constructor.name}:`,
    pools,
    timeoutMs: 20_000,
  });
  const identify = ({ request }) => request.headers.get('user');
  const { charge, errorFormatter } = createTRPCCharge(charges, { identify });
  const t = initTRPC.create({ errorFormatter });
  const router = t.router({ ask: t.procedure.use(charge('ai')).mutation(() => 'answer') });
  const yoga = createYoga({
    schema: createSchema({
      typeDefs: [chargeTypeDefs, chargeStatusTypeDefs, typeDefs],
      resolvers: [chargeStatusResolvers, resolvers],
    }),
    plugins: [useCharge(charges, { pool: 'ai', identify })],
  });
  return (request) =>
    new URL(request.url).pathname === '/graphql'
      ? yoga.fetch(request)
      : fetchRequestHandler({ endpoint: '/trpc', req: request, router, createContext: () => ({ request }) });
}
