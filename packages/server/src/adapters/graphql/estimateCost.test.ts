import { schema as github } from '@octokit/graphql-schema';
import SchemaBuilder from '@pothos/core';
import DirectivesPlugin from '@pothos/plugin-directives';
import { buildClientSchema, buildSchema, getIntrospectionQuery, parse, validate } from 'graphql';
import { describe, expect, test } from 'vitest';
import { doubling, libraryTypeDefs } from '../../../test/library.ts';
import { chargeTypeDefs, estimateCost } from './index.ts';

const schema = buildSchema(chargeTypeDefs + libraryTypeDefs);
const price = (query, variables, options) =>
  estimateCost({ schema, document: parse(query), variables, pool: 'api', ...options });
const priceOn = (sdl, query, options) =>
  price(query, {}, { schema: buildSchema(sdl, { assumeValid: true }), ...options });
const codeOf = (action) => {
  try {
    return action();
  } catch (error) {
    return error.extensions?.code ?? error;
  }
};

test.each([
  ['{ version __typename }', {}],
  ['{ author { name mood } }', { api: 1.5 }],
  ['{ a: author { blurb } b: author { blurb } b: author { blurb name } }', { api: 2, ai: 6 }],
  ['{ authors { name } }', { api: 10 }],
  ['{ grid { name } }', { api: 6 }],
  ['{ author { books { pages { scan words } } } }', { api: 42.2 }],
  ['{ author { books(first: 0) { title } } }', { api: 1 }],
  ['{ byIds(ids: [1, 2]) { title } one: byIds(ids: 1) { title } }', { api: 3 }],
  ['{ shelf(first: 20, last: null) { total e: edges { node { title } } } }', { api: 41 }],
  ['{ shelf(last: 2) { inner { edges { __typename } } } }', { api: 9 }],
  ['{ deep(first: 2) { edges { __typename } inner { edges { __typename } } } }', { api: 11 }],
  [
    '{ a: shelf(first: 1) { ...S } b: shelf(first: 5) { ...S } } fragment S on Shelf { edges { __typename } }',
    { api: 8 },
  ],
  ['{ loose { title } }', { api: 5 }],
  ['{ loose(a: 2, b: 2.5) { title } }', { api: 3 }],
  ['{ loose(a: -1, b: 2) { title } }', { api: 5 }],
  ['{ author { books(first: -100) { title } } authors { name } }', { api: 21 }],
  ['{ shelf(first: -1) { edges { __typename } } }', { api: 11 }],
  ['{ search(filter: { text: "x", window: { first: 3 } }) { title } }', { api: 9 }],
  ['{ search(filter: { text: null, any: [{ text: "a" }, {}] }) { title } }', { api: 17 }],
  ['{ top(n: 5) { title } }', { api: 12 }],
  ['{ top(n: 5, fancy: null) { title } }', { api: 11 }],
  ['{ top(n: 5, cached: false) { title } }', { api: 5 }],
  ['{ named { blurb(long: true) } }', { api: 9, ai: 3 }],
  ['{ finds { ... on Author { books(first: 9) { title } } ... on Named { blurb } } }', { api: 20, ai: 6 }],
  ['{ author @skip(if: true) { name } authors @include(if: true) @skip(if: false) { name } }', { api: 10 }],
  ['{ ...A @skip(if: true) ...A } fragment A on Query { author { name } }', { api: 1 }],
  ['query IntrospectionQuery { __schema: author { name } }', { api: 1 }],
  [getIntrospectionQuery(), {}],
  ['mutation { like }', { api: 10 }],
  ['mutation { paint(count: 4) { url } }', { api: 10, ai: 13 }],
  ['subscription { published { title } }', { api: 3 }],
])('%s', (query, cost) => {
  expect(validate(schema, parse(query))).toEqual([]);
  expect(price(query)).toEqual(cost);
});

test('one document is priced anew for each set of variables, as if they were literals', () => {
  const document = parse(`query ($n: Int, $text: String, $on: Boolean = false) {
    shelf(first: $n) { edges { node { author @include(if: $on) { name } } } }
    search(filter: { text: $text, window: { first: $n } }) { title }
  }`);
  const sets = [{ n: 1 }, { n: 5, on: true }, { n: 2, text: 'x' }, { n: 1 }];
  expect(sets.map((variables) => estimateCost({ schema, document, variables, pool: 'api' }).api)).toEqual([
    6, 23, 13, 6,
  ]);
  expect(codeOf(() => estimateCost({ schema, document, pool: 'api' }))).toBe('INVALID_SLICING_ARGUMENTS');
  expect(() => estimateCost({ schema, document, variables: { n: 'x' }, pool: 'api' })).toThrow(
    'Variable "$n"',
  );
});

test('only the chosen operation counts', () => {
  const query = 'query A { authors { name } } query B { author { name } }';
  expect(price(query, {}, { operationName: 'B' })).toEqual({ api: 1 });
  expect(() => price(query)).toThrow('operationName');
});

test.each([
  '{ shelf(first: 1, last: 2) { total } }',
  '{ shelf { total } }',
  '{ author { books(first: null) { title } } }',
])('%s has invalid slicing arguments', (query) =>
  expect(codeOf(() => price(query))).toBe('INVALID_SLICING_ARGUMENTS'),
);

describe('hostile documents', () => {
  const many = (count, make) => Array.from({ length: count }, (_, i) => make(i)).join(' ');

  test('30 levels of doubling fragments are priced exactly, in a few hundred steps', () => {
    const query = (leaf) => `query ($n: Int) { author { ...F0 } } ${doubling(30, 'Author', 'rival', leaf)}`;
    expect(price(query('name'), {}, { maxWork: 500 })).toEqual({ api: 2 ** 31 - 1 });
    expect(price(query('books(first: $n) { title }'), { n: 2 }, { maxWork: 500 })).toEqual({
      api: 2 ** 32 - 1,
    });
  });

  test('huge products saturate', () => {
    const nested = `${'books(first: 2000000000) { author { '.repeat(40)} name ${'} }'.repeat(40)}`;
    expect(price(`{ author { ${nested} } loose(b: 1e308) { title } }`)).toEqual({ api: 9e12 });
  });

  test('a chain of 10,000 fragments, and a cycle on one level, both end', () => {
    const chain = many(10_000, (i) => `fragment F${i} on Query { ...F${i + 1} }`);
    expect(price(`{ ...F0 } ${chain} fragment F10000 on Query { author { name } ...F0 }`)).toEqual({
      api: 1,
    });
  });

  test.each([
    ['a cycle through a field', '{ author { ...A } } fragment A on Author { rival { ...A } }'],
    ['a branching cycle', '{ author { ...A } } fragment A on Author { a: rival { ...A } b: rival { ...A } }'],
    ['20,000 aliases of __typename', `{ ${many(20_000, (i) => `a${i}: __typename`)} }`],
    ['101 levels', `{ author { ${'rival { '.repeat(99)} name ${'}'.repeat(99)} } }`],
    [
      'depth reached by reusing a fragment',
      `{ author { ...F0 ${'rival { '.repeat(60)} ...F0 ${'}'.repeat(60)} } } ${doubling(60)}`,
    ],
    ['introspection that doubles', `{ __type(name: "Book") { ...F0 } } ${doubling(20, '__Type', 'ofType')}`],
    [
      'one fragment walked very often',
      `{ ${many(2000, (i) => `a${i}: author { ...A }`)} } fragment A on Author { ${many(200, (i) => `n${i}: name`)} }`,
    ],
  ])('%s is too complex', (_, query) => expect(codeOf(() => price(query))).toBe('OPERATION_TOO_COMPLEX'));

  test('the limits are exact and adjustable', () => {
    const query = '{ author { rival { name mood } } }';
    const limits = [{ maxDepth: 3, maxFields: 4 }, { maxDepth: 2 }, { maxFields: 3 }];
    expect(limits.map((options) => codeOf(() => price(query, {}, options)))).toEqual([
      { api: 2.5 },
      'OPERATION_TOO_COMPLEX',
      'OPERATION_TOO_COMPLEX',
    ]);
    expect(() => price(query, {}, { defaultListSize: -1 })).toThrow('defaultListSize must be');
  });
});

describe('schemas', () => {
  test.each([
    ['Int!', '3'],
    ['String!', '"3.0"'],
  ])('its own @cost(weight: %s) works', (type, weight) => {
    const sdl = `directive @cost(weight: ${type}) on FIELD_DEFINITION type Query { a: Int @cost(weight: ${weight}) }`;
    expect(priceOn(sdl, '{ a }')).toEqual({ api: 3 });
  });

  test('extend type counts', () => {
    const sdl =
      'type Query { a: A } type A { x: Int } extend type A @cost(weight: 5) { y: Int @cost(weight: 2) }';
    expect(priceOn(chargeTypeDefs + sdl, '{ a { y } }')).toEqual({ api: 7 });
  });

  test('a negative type weight pays for no sibling', () => {
    const sdl =
      'type Query { a: [A], b: Int @cost(weight: 4) } type A @cost(weight: -5) { x: Int @cost(weight: 1) }';
    expect(priceOn(chargeTypeDefs + sdl, '{ a { x } b }')).toEqual({ api: 4 });
  });

  test('without a default pool only named weights count', () => {
    const sdl = 'type Query { a: [A] } type A { x: Int @cost(weight: 2, pool: "ai") }';
    expect(priceOn(chargeTypeDefs + sdl, '{ a { x } }', { pool: undefined })).toEqual({ ai: 20 });
  });

  test.each([false, true])(
    'Pothos, with useGraphQLToolsUnorderedDirectives: %s',
    (useGraphQLToolsUnorderedDirectives) => {
      const builder = new SchemaBuilder({
        plugins: [DirectivesPlugin],
        directives: { useGraphQLToolsUnorderedDirectives },
      });
      const Image = builder.objectRef('Image').implement({
        directives: { cost: { weight: 3, pool: 'ai' } },
        fields: (t) => ({ url: t.string({ resolve: () => '' }) }),
      });
      const directives = [
        { name: 'cost', args: { weight: 2 } },
        { name: 'listSize', args: { slicingArguments: ['n'] } },
      ];
      builder.queryType({
        fields: (t) => ({
          images: t.field({
            type: [Image],
            directives,
            args: { n: t.arg.int({ directives: { cost: { weight: 1 } } }) },
          }),
        }),
      });
      expect(price('{ images(n: 4) { url } }', {}, { schema: builder.toSchema() })).toEqual({
        api: 3,
        ai: 12,
      });
    },
  );

  test.each([
    ['a: Int @cost(weight: "lots")', '@cost on Query.a: the weight "lots" is not a number'],
    ['a(x: Int @cost(weight: "")): Int', '@cost on Query.a(x:): the weight'],
    [
      'a: [Int] @listSize(slicingArguments: ["first"])',
      '@listSize on Query.a: the slicing argument "first" does not exist',
    ],
    ['a(x: Int): [Int] @listSize(slicingArguments: ["x.y"])', 'the slicing argument "x.y" does not exist'],
    [
      'a: Query @listSize(sizedFields: ["edges"])',
      '@listSize on Query.a: the sized field "edges" does not exist',
    ],
    ['a: Query @listSize(sizedFields: ["a { b }"])', 'the sized field "a { b }" does not exist'],
    ['a: Query @listSize(sizedFields: ["a {"])', 'the sized field "a {" does not exist'],
  ])('%s is refused', (field, message) => {
    expect(() => priceOn(`${chargeTypeDefs} type Query { ${field} }`, '{ __typename }')).toThrow(message);
  });
});

describe("GitHub's schema", () => {
  const onGitHub = (query, options) => price(query, {}, { schema: gitHubSchema, ...options });
  const gitHubSchema = buildClientSchema(github.json);

  test('a connection is priced by the default size', () => {
    const query =
      '{ viewer { repositories(first: 5) { nodes { name issues(first: 5) { nodes { author { login } } } } } } }';
    expect(onGitHub(query)).toEqual({ api: 1 + 1 + 10 * (1 + 1 + 1 + 10 * 2) - 10 });
  });

  test('Node costs its dearest implementation, of hundreds, well within the limits', () => {
    expect(gitHubSchema.getPossibleTypes(gitHubSchema.getType('Node')).length).toBeGreaterThan(200);
    const query =
      '{ nodes(ids: [1]) { id ... on Comment { author { login } } ... on Issue { milestone { title } } } }';
    expect(onGitHub(query, { maxWork: 5000 })).toEqual({ api: 30 });
    expect(onGitHub(getIntrospectionQuery({ descriptions: true }), { maxFields: 500 })).toEqual({});
  });

  test('nested interfaces multiply no work', () => {
    const nested = `${'... on Reactable { reactions { nodes { reactable { '.repeat(8)} id ${'} } } }'.repeat(8)}`;
    const api = Array.from({ length: 8 }).reduce((below) => 1 + 10 * (2 + below), 0);
    expect(onGitHub(`{ node(id: 1) { ${nested} } }`, { maxWork: 5000 })).toEqual({ api: 1 + api });
  });
});
