import { listen } from '@chargepool/testkit';
import { createSchema, createYoga } from 'graphql-yoga';
import { onTestFinished } from 'vitest';
import {
  chargeStatusResolvers,
  chargeStatusTypeDefs,
  chargeTypeDefs,
  useCharge,
} from '../src/adapters/graphql/index.ts';
import { createChargeSystem } from '../src/index.ts';
import { manualClock } from '../src/testing/index.ts';

const typeDefs = `
  input Nest { inner: Nest }
  type Item { id: Int, summary: String @cost(weight: 5, pool: "ai"), must: Int! }
  type Query {
    one: Item, all: [Item], late: [Item], flow: [Item], boom: Int!, slowBoom: Int!, soft: Int, never: Int, nest(of: Nest): Int
    page(first: Int): [Item] @listSize(slicingArguments: ["first"])
  }
  type Subscription { changed: Query }`;

/** Yoga with lists that are longer than the schema says. `ran.summaries` counts the resolver that costs. */
export async function startSummaries({
  plugins = (charge) => [charge()],
  maxCharges = 1e6,
  pools = [],
} = {}) {
  const ran = { summaries: 0 };
  const items = (length) => Array.from({ length }, (_, id) => ({ id }));
  const fail = () => {
    throw new Error('failed');
  };
  const late = {};
  late.promise = new Promise((resolve) => (late.resolve = resolve));
  const resolvers = {
    Item: { summary: () => `${++ran.summaries}`, must: fail },
    Query: {
      ...{ one: () => ({}), all: () => items(1000), boom: fail, soft: fail, slowBoom: async () => fail() },
      late: () => late.promise.then(() => items(1000)),
      never: () => new Promise(() => {}),
      page: (_, { first }) => items(first || 20),
      async *flow() {
        yield* items(40);
        fail();
      },
    },
    Subscription: {
      changed: {
        async *subscribe() {
          yield* [{ changed: {} }, { changed: {} }];
        },
      },
    },
  };
  const schema = createSchema({
    typeDefs: [chargeTypeDefs, chargeStatusTypeDefs, typeDefs],
    resolvers: [chargeStatusResolvers, resolvers],
  });
  const charges = createChargeSystem({
    pools: [
      { id: 'ai', maxCharges, rechargeInterval: '1h' },
      { id: 'api', maxCharges: 1e6, rechargeInterval: '1h' },
      ...pools,
    ],
    clock: manualClock(),
  });
  const yoga = createYoga({
    schema,
    plugins: plugins((options) => useCharge(charges, options)),
    logging: false,
  });
  const server = await listen(yoga);
  onTestFinished(server.stop);
  const post = (query, { variables, accept = 'application/json', signal } = {}) =>
    fetch(`${server.url}/graphql`, {
      ...{ method: 'POST', signal, headers: { 'content-type': 'application/json', accept } },
      body: `{"query":${JSON.stringify(query)},"variables":${variables ?? '{}'}}`,
    });
  const paid = async () => {
    const { current, debt = 0 } = await charges.getChargeState('ai');
    return maxCharges - current + debt;
  };
  return {
    post,
    run: async (...args) => (await post(...args)).json(),
    paid,
    ran,
    charges,
    yoga,
    server,
    release: late.resolve,
  };
}
