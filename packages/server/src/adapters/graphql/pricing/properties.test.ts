import { seededRandom } from '@chargepool/testkit';
import { envelop, useEngine, useSchema } from '@envelop/core';
import fc from 'fast-check';
import * as graphql from 'graphql';
import { expect, test } from 'vitest';
import { libraryTypeDefs } from '../../../../test/library.ts';
import { createChargeSystem } from '../../../index.ts';
import { chargeTypeDefs, estimateCost, useCharge } from '../index.ts';

const schema = graphql.buildSchema(chargeTypeDefs + libraryTypeDefs);
const ARGUMENTS = { books: 'first', finds: 'first', shelf: 'first', deep: 'first', top: 'n' };
const UNUSED = ['byIds', 'loose', 'search', 'must'];

/** One operation written twice: with inline fragments and literals, and with named fragments and variables. */
function generate(random) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const fragments = [];
  const some = (make) => Array.from({ length: pick([1, 2, 3]) }, make);
  const join = (parts) => [0, 1].map((form) => `{ ${parts.map((part) => part[form]).join(' ')} }`);

  function selection(type, depth) {
    const condition = pick([
      ...Array(4).fill(['', '']),
      ['@include(if: false)', '@include(if: $no)'],
      ['@skip(if: false)', '@skip(if: $no)'],
    ]);
    if (depth > 0 && (!type.getFields || random() < 0.35)) {
      const on = graphql.isAbstractType(type) ? pick(schema.getPossibleTypes(type)) : type;
      const reused =
        random() < 0.5
          ? pick(fragments.filter((fragment) => fragment.on === on && fragment.depth < depth))
          : undefined;
      const fragment = reused ?? {
        on,
        depth: depth - 1,
        body: join(some(() => selection(on, depth - 1))),
        name: `F${fragments.length}`,
      };
      if (!reused) fragments.push(fragment);
      return [`... on ${on} ${condition[0]} ${fragment.body[0]}`, `...${fragment.name} ${condition[1]}`];
    }
    const fields = Object.values(type.getFields?.() ?? {}).filter(({ name }) => !UNUSED.includes(name));
    const field = pick(
      fields.filter((candidate) => depth > 0 || graphql.isLeafType(graphql.getNamedType(candidate.type))),
    );
    if (!field) return ['__typename', '__typename'];
    const size = pick([0, 1, 2]);
    const returns = graphql.getNamedType(field.type);
    const below = graphql.isLeafType(returns) ? ['', ''] : join(some(() => selection(returns, depth - 1)));
    const args = (value) => (ARGUMENTS[field.name] ? `(${ARGUMENTS[field.name]}: ${value})` : '');
    return [size, `$n${size}`].map(
      (value, form) => `${field.name}${size}: ${field.name}${args(value)} ${condition[form]} ${below[form]}`,
    );
  }

  const [inline, spread] = join(some(() => selection(schema.getQueryType(), 5)));
  const definitions = fragments
    .map(({ name, on, body }) => `fragment ${name} on ${on} ${body[1]}`)
    .join('\n');
  return {
    inline,
    spread: `query ($n0: Int!, $n1: Int!, $n2: Int = 2, $no: Boolean = false) ${spread} ${definitions}`,
  };
}
const variables = { n0: 0, n1: 1 };
const operations = fc
  .integer({ min: 1, max: 1e6 })
  .map((seed) => ({ seed, ...generate(seededRandom(seed)) }));

test('inlining fragments and variables never changes the price', () => {
  fc.assert(
    fc.property(operations, ({ inline, spread }) => {
      expect(estimateCost({ schema, document: spread, variables, pool: 'api' })).toEqual(
        estimateCost({ schema, document: inline, pool: 'api' }),
      );
    }),
    { seed: 3, numRuns: 500 },
  );
});

// The resolvers add up the formula as they run, by weights of their own: an oracle that reads no result.
const FIELD_WEIGHTS = {
  'Query.top': { api: 7 },
  'Press.blurb': { api: 1 },
  'Author.blurb': { ai: 3 },
  'Page.words': { api: 0.1 },
};
const TYPE_WEIGHTS = { Press: 6, Scan: 2, Mood: 0.5 };

function meteredResolver(random, spent) {
  function value(type, size, args) {
    if (random() < 0.1 && !graphql.isNonNullType(type)) return null;
    const bare = graphql.getNullableType(type);
    if (graphql.isListType(bare))
      return Array.from({ length: Math.floor(random() * (size + 1)) }, () => value(bare.ofType, 2, args));
    const types = graphql.isAbstractType(bare) ? schema.getPossibleTypes(bare) : [bare];
    const { name } = types[Math.floor(random() * types.length)];
    spent.api += TYPE_WEIGHTS[name] ?? (graphql.isLeafType(bare) ? 0 : 1);
    return graphql.isLeafType(bare) ? (name === 'Mood' ? 'CALM' : 1) : { __typename: name, size: args.first };
  }
  return (source, args, _context, { parentType, fieldName, returnType }) => {
    for (const [pool, weight] of Object.entries(FIELD_WEIGHTS[`${parentType}.${fieldName}`] ?? {}))
      spent[pool] += weight;
    return value(returnType, args.first ?? args.n ?? source?.size ?? 3, {
      first: args.first ?? source?.size,
    });
  };
}

test('the actual cost is what the resolvers did, and within the estimate when they keep to the sizes', async () => {
  const pools = ['api', 'ai'].map((id) => ({ id, maxCharges: 1e12, rechargeInterval: '1d' }));
  const plugins = [
    useEngine(graphql),
    useSchema(schema),
    useCharge(createChargeSystem({ pools }), { pool: 'api', minCost: 0 }),
  ];
  const { execute } = envelop({ plugins })();
  await fc.assert(
    fc.asyncProperty(operations, async ({ seed, spread }) => {
      const run = (executor, spent) =>
        executor({
          schema,
          document: graphql.parse(spread),
          variableValues: variables,
          fieldResolver: meteredResolver(seededRandom(seed), spent),
        });
      const spent = { api: 0, ai: 0 };
      const { data, errors, extensions } = await run(execute, spent);
      expect([data, errors]).toEqual([run(graphql.execute, { ...spent }).data, undefined]);
      const ai = extensions.cost.pools.ai ?? { requestedQueryCost: 0, actualQueryCost: 0 };
      for (const [pool, { requestedQueryCost, actualQueryCost }] of [
        ['api', extensions.cost],
        ['ai', ai],
      ]) {
        expect(actualQueryCost).toBeCloseTo(spent[pool], 6);
        expect(actualQueryCost).toBeLessThanOrEqual(requestedQueryCost);
      }
    }),
    { seed: 4, numRuns: 500 },
  );
});
