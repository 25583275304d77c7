import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { objectStorage } from '../../test/mapStore.ts';
import { createChargeSystem, memoryStore, moveBuckets, redisStore } from '../index.ts';
import { ChargeObject, durableObjectStore } from './cloudflare/index.ts';
import { mongoStore } from './mongodb/index.ts';
import { postgresSchema, postgresStore } from './postgres/index.ts';
import { d1Store, sqliteSchema, sqliteStore } from './sqlite/index.ts';

const pools = [{ id: 'a', maxCharges: 5, rechargeInterval: '1h' }];
const makers = {
  memoryStore,
  redisStore: (options) => redisStore({ eval() {} }, options),
  postgresStore: (options) => postgresStore({ query() {} }, options),
  sqliteStore: (options) => sqliteStore(new Database(':memory:'), options),
  d1Store: (options) => d1Store({ prepare() {}, batch() {} }, options),
};

describe.each([
  ['redisStore', 'cluster'],
  ['redisStore', 'batch'],
  ['postgresStore', 'unlogged'],
  ['postgresStore', 'createTable'],
  ['sqliteStore', 'createTable'],
  ['d1Store', 'createTable'],
])('%s: %s', (store, name) => {
  test('is refused unless it is true or false', () => {
    for (const value of ['false', '0', 'no', {}, [], () => false, 0, '', 1, 'true', null])
      expect(() => makers[store]({ [name]: value })).toThrow(`${store}: ${name} must be true or false, not `);
  });

  test('is accepted if it is', () => {
    for (const value of [true, false, undefined])
      expect(makers[store]({ [name]: value })).toHaveProperty('apply');
  });
});

test.each(Object.keys(makers))('%s refuses options that are no object, and an unknown one', (store) => {
  for (const options of ['app', 1000, null, []])
    expect(() => makers[store](options)).toThrow(`${store}: the options must be an object`);
  expect(() => makers[store]({ tabel: 'x' })).toThrow(`${store}: unknown option "tabel"`);
});

test.each([
  [() => memoryStore({ maxBuckets: '10' }), 'not "10"'],
  [() => makers.redisStore({ shards: '16' }), 'not "16"'],
  [() => makers.postgresStore({ schema: 5 }), 'schema must be a name, not 5'],
  [() => makers.postgresStore({ schema: '' }), 'schema must be a name'],
  [() => postgresSchema({ unlogged: 'false' }), 'unlogged must be true or false, not "false"'],
  [() => makers.postgresStore({ advisoryLocks: false }), 'unknown option "advisoryLocks"'],
  [() => sqliteSchema('charges'), 'the options must be an object'],
  [() => sqliteStore('charges.db'), 'sqliteStore needs a database'],
  [() => sqliteStore({ prepare() {}, exec() {}, withSession() {} }), 'use d1Store'],
  [() => d1Store(undefined), 'd1Store needs a D1 binding'],
  [() => moveBuckets({ eval() {} }, { shard: 16 }), 'unknown option "shard"'],
  [() => moveBuckets({ eval() {} }, { keyPrefix: 1 }), 'keyPrefix must be text'],
])('mistake %# is refused at start-up', async (make, message) => {
  await expect((async () => make())()).rejects.toThrow(message);
});

describe('a row that cannot be read is never a full bucket', () => {
  const rows = (...found) => ({ prepare: () => ({ bind() {} }), batch: async () => [{ results: found }] });
  const documents = (...found) => ({
    find: () => ({ toArray: async () => found }),
    replaceOne() {},
    createIndex: async () => {},
  });
  const holding = (value) => new ChargeObject({ storage: { ...objectStorage(), get: async () => value } });
  const objectWith = (value) =>
    durableObjectStore({
      idFromName: String,
      get: () => ({ fetch: (_, { body }) => holding(value).fetch({ text: async () => body }) }),
    });
  const sqliteWith = (row) => sqliteStore({ exec() {}, prepare: () => ({ get: () => row, run() {} }) });
  const postgresWith = (...found) =>
    postgresStore({ query: async () => ({ rows: found }) }, { createTable: false });

  test.each([
    ['PostgreSQL, with no column', postgresWith({})],
    ['PostgreSQL, as bytes', postgresWith({ value: new Uint8Array(2) })],
    ['PostgreSQL, as null', postgresWith(null)],
    ['SQLite', sqliteWith({})],
    ['D1, with no column', d1Store(rows({}), { createTable: false })],
    ['D1, with no row', d1Store(rows(), { createTable: false })],
    ['MongoDB, with no values', mongoStore(documents({ _id: 'charge:a' }))],
    ['MongoDB, with no value', mongoStore(documents({ _id: 'charge:a', values: [{ key: 'charge:a' }] }))],
    ['MongoDB, as raw BSON', mongoStore(documents(new Uint8Array(5)))],
    ['a Durable Object', objectWith(7)],
    ...[0, false, {}, Promise.resolve(null)].map((value) => [
      `a store of one's own, as ${value}`,
      { apply: (step) => step.run([value]).outcome },
    ]),
  ])('on %s', async (_, store) => {
    await expect(createChargeSystem({ pools, store, warn: false }).getChargeState('a')).rejects.toThrow(
      'unavailable',
    );
  });
});
