import { createSchema, createYoga } from 'graphql-yoga';
import { describe, expect, test } from 'vitest';
import { pools } from '../../../test/libraryServer.ts';
import { createChargeSystem } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';
import { chargeTypeDefs, useCharge } from './index.ts';

describe('start-up', () => {
  const charges = createChargeSystem({ pools, clock: manualClock() });
  const schemaWith = (directive) =>
    createSchema({ typeDefs: [chargeTypeDefs, `type Query { a: Int ${directive} }`] });

  test.each([
    ['@cost(weight: 1, pool: "al")', { pool: 'api' }, '@cost on Query.a: unknown pool "al"'],
    ['@cost(weight: 1)', {}, '@cost on Query.a names no pool'],
    ['', { pool: 'al' }, 'Unknown pool "al"'],
    ['', { pool: 'api', maxcost: 1 }, 'unknown option "maxcost"'],
    ['', { pool: 'api', minCost: -1 }, 'minCost must be'],
  ])('%s with %j fails', (directive, options, message) => {
    expect(() =>
      createYoga({ schema: schemaWith(directive), plugins: [useCharge(charges, options)] }),
    ).toThrow(message);
  });

  test('a schema that is replaced at run time is followed', async () => {
    let schema = schemaWith('@cost(weight: 2)');
    const yoga = createYoga({ schema: () => schema, plugins: [useCharge(charges, { pool: 'api' })] });
    const cost = async () =>
      (await (await yoga.fetch('http://localhost/graphql?query={a}')).json()).extensions.cost.actualQueryCost;
    expect(await cost()).toBe(2);
    schema = schemaWith('@cost(weight: 7)');
    expect(await cost()).toBe(7);
  });
});
