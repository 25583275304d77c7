import { createSchema } from 'graphql-yoga';
import { describe, expect, test } from 'vitest';
import { serveGraphQL } from '../../../test/graphqlHosts.ts';
import { createChargeSystem } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';
import { chargeOf, chargeTypeDefs } from './index.ts';

const typeDefs = `${chargeTypeDefs}
  type Report { text: String @cost(weight: 50, pool: "ai") }
  type Query {
    fails: String!
    ask: String @cost(weight: 50, pool: "ai")
    job: String @cost(weight: 50, pool: "ai") @cost(weight: 1, pool: "slots")
    report: Report @cost(weight: 1, pool: "slots")
  }`;

describe.each([
  ['Yoga', undefined],
  ['Yoga', '1m'],
  ['Apollo', undefined],
])('a resolver that outlasts an error, on %s with a hold of %s', (host, hold) => {
  async function setUp() {
    const pools = [
      { id: 'api', maxCharges: 200, rechargeInterval: '1h' },
      { id: 'ai', maxCharges: 200, rechargeInterval: '1h' },
      { id: 'slots', algorithm: 'concurrency', maxCharges: 2 },
    ];
    const charges = createChargeSystem({ pools, clock: manualClock() });
    const running = [];
    async function slow(_source, _args, context, info) {
      await new Promise((resolve) => running.push(resolve));
      chargeOf(context, info).settle({ ai: 7 });
      return 'done';
    }
    const fails = () => Promise.reject(new Error('It fails.'));
    const resolvers = { Query: { fails, ask: slow, job: slow, report: () => ({}) }, Report: { text: slow } };
    const options = { pool: 'api', identify: () => 'ann', hold };
    const { run } = await serveGraphQL(host, createSchema({ typeDefs, resolvers }), charges, options);
    const left = async () =>
      (await charges.getAllChargeStates({ subject: 'ann' })).slice(1).map(({ current }) => current);
    return { run, running, left };
  }

  test.each(['{ job fails }', '{ report { text } fails }'])('keeps the slots of %s', async (query) => {
    const { run, running, left } = await setUp();
    const results = [await run(query), await run(query), await run(query)];
    expect(results.map(({ status }) => status === 429)).toEqual([false, false, true]);
    expect([running.length, await left()]).toEqual([2, [100, 0]]);
    running[0]();
    await expect.poll(left).toEqual([143, 1]);
    running[1]();
    await expect.poll(left).toEqual([186, 2]);
  });

  test('counts in the figures of the answer', async () => {
    const { run, running, left } = await setUp();
    const { ai } = (await run('{ ask fails }')).extensions.cost.pools;
    expect([ai.actualQueryCost, ai.throttleStatus.currentlyAvailable]).toEqual([50, 150]);
    running[0]();
    await expect.poll(left).toEqual([193, 2]);
  });
});
