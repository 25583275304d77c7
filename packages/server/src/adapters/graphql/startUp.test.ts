import { createSchema, createYoga } from 'graphql-yoga';
import { describe, expect, test } from 'vitest';
import { pools } from '../../../test/libraryServer.ts';
import { createChargeSystem } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';
import { chargePlugin } from '../apollo/index.ts';
import { chargeTypeDefs, estimateCost, useCharge } from './index.ts';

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

  const ALL_WRONG = [Promise.resolve({}), new Map(), [{}], 'text', -1, true, () => 1];
  const RIGHT_KINDS = {
    ...{ pool: 'string', identify: 'function', skip: 'function' },
    ...{ settle: 'boolean', gateway: 'boolean', extensions: 'boolean' },
    ...Object.fromEntries(
      'minCost maxCost refund hold slicingArguments headers defaultListSize maxFields maxDepth maxWork'
        .split(' ')
        .map((name) => [name, 'none of these']),
    ),
  };

  test.each(Object.entries(RIGHT_KINDS))('a wrong %s is refused by name', (name, kind) => {
    for (const plugin of [useCharge, chargePlugin])
      for (const value of ALL_WRONG.filter((wrong) => typeof wrong !== kind))
        for (const pool of ['api', undefined])
          expect(() => plugin(charges, { pool, [name]: value }), `${value}`).toThrow(name);
  });

  test('a forgotten await throws', () => {
    const options = { schema: schemaWith(''), document: '{ a }', pool: 'api' };
    for (const plugin of [useCharge, chargePlugin]) {
      expect(() => plugin(charges, Promise.resolve({ pool: 'api' }))).toThrow(
        'not a Promise (is an await missing?)',
      );
      expect(() => plugin(Promise.resolve(charges), { pool: 'api' })).toThrow('createChargeSystem');
    }
    expect(() => estimateCost(Promise.resolve(options))).toThrow('not a Promise (is an await missing?)');
    for (const name of ['schema', 'document', 'variables', 'operationName', 'pool', 'slicingArguments'])
      expect(() => estimateCost({ ...options, [name]: Promise.resolve(options[name]) })).toThrow(
        `${name} must be`,
      );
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
