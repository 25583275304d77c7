import { listen } from '@chargepool/testkit';
import { envelop, useEngine, useMaskedErrors, useSchema } from '@envelop/core';
import * as graphql from 'graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { onTestFinished } from 'vitest';
import {
  chargeStatusResolvers,
  chargeStatusTypeDefs,
  chargeTypeDefs,
  useCharge,
} from '../src/adapters/graphql/index.ts';
import { createChargeSystem, memoryStore } from '../src/index.ts';
import { manualClock } from '../src/testing/index.ts';
import { serveGraphQL } from './graphqlHosts.ts';
import { libraryTypeDefs } from './library.ts';

export const pools = [
  { id: 'api', label: 'API', maxCharges: 100, rechargeInterval: '2s' },
  { id: 'ai', maxCharges: 20, rechargeInterval: '1m' },
];

export async function setUp(host, { before = [], after = [], ...options } = {}) {
  const seen = { steps: [], resolvers: 0, down: false, closed: false };
  const memory = memoryStore();
  const store = {
    async apply(step) {
      seen.steps.push(step.kind);
      if (seen.down) throw new Error('secret-host');
      return memory.apply(step);
    },
  };
  const charges = createChargeSystem({ pools, store, clock: manualClock(), warn: false });
  const author = { __typename: 'Author', name: 'Ann', blurb: null, books: [{ title: 'One' }] };
  const resolvers = {
    Query: {
      author: () => ++seen.resolvers && author,
      authors: () => Array(12).fill(author),
      named: () => author,
      finds: () => [author, { __typename: 'Press', name: 'P' }, null],
    },
    Mutation: { paint: () => [{}, {}] },
    Subscription: {
      published: {
        async *subscribe() {
          try {
            for (let i = 0; i < 1000; i++)
              yield { published: { title: `${i}`, author: i === 0 ? null : author } };
          } finally {
            seen.closed = true;
          }
        },
      },
    },
  };
  const schema = createSchema({
    typeDefs: [chargeTypeDefs, chargeStatusTypeDefs, libraryTypeDefs],
    resolvers: [chargeStatusResolvers, resolvers],
  });
  const identify = async ({ request }) => request?.headers.get('user') ?? 'ann';
  const plugins = [...before, useCharge(charges, { pool: 'api', identify, ...options }), ...after];
  const common = {
    seen,
    left: async (subject = 'ann') =>
      (await charges.getAllChargeStates({ subject })).map(({ current }) => current),
    spend: (cost) => charges.consumeCharge('api', { subject: 'ann', cost }),
  };

  if (host === 'Apollo')
    return {
      ...common,
      ...(await serveGraphQL(host, schema, charges, { pool: 'api', ...options, identify }, after)),
    };
  if (host === 'Envelop') {
    const getEnveloped = envelop({
      plugins: [useEngine(graphql), useSchema(schema), ...plugins, useMaskedErrors()],
    });
    async function run(query, variableValues) {
      const { execute, parse, contextFactory } = getEnveloped();
      const result = await execute({
        schema,
        document: parse(query),
        variableValues,
        contextValue: await contextFactory(),
      });
      return { ...JSON.parse(JSON.stringify(result)), status: result.extensions?.http?.status ?? 200 };
    }
    const subscribe = (query) =>
      getEnveloped().subscribe({ schema, document: graphql.parse(query), contextValue: {} });
    return { ...common, run, subscribe };
  }
  const yoga = createYoga({ schema, plugins, batching: true, logging: false });
  const server = await listen(yoga);
  onTestFinished(server.stop);
  const post = (body, headers) =>
    fetch(`${server.url}/graphql`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
    });
  async function run(query, variables, headers) {
    const response = await post({ query, variables }, headers);
    return { ...(await response.json()), status: response.status, headers: response.headers };
  }
  return { ...common, run, post, yoga, server };
}
