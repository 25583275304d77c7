import { ApolloServer } from '@apollo/server';
import { getChargeError, onOutOfCharge, onRefused, type PoolIdOf } from '@chargepool/client';
import { useChargeStatus } from '@chargepool/client/react';
import { chargeLink } from '@chargepool/client/trpc';
import { type ChargeResult, createChargeSystem, type Subject, type SystemConfig } from '@chargepool/server';
import { chargePlugin } from '@chargepool/server/apollo';
import { charge as expressCharge } from '@chargepool/server/express';
import { charge as fastifyCharge } from '@chargepool/server/fastify';
import { chargeStatusResolvers, useCharge } from '@chargepool/server/graphql';
import { charge as honoCharge } from '@chargepool/server/hono';
import { clientIp } from '@chargepool/server/http';
import { chargeMetrics } from '@chargepool/server/otel';
import { postgresStore } from '@chargepool/server/postgres';
import { sqliteStore } from '@chargepool/server/sqlite';
import { createTRPCCharge } from '@chargepool/server/trpc';
import { MutationCache, QueryCache, useMutation } from '@tanstack/react-query';
import { createTRPCClient, httpLink, type TRPCClientError } from '@trpc/client';
import { createTRPCReact } from '@trpc/react-query';
import { initTRPC } from '@trpc/server';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import { createTRPCContext } from '@trpc/tanstack-react-query';
import { Redis as Upstash } from '@upstash/redis';
import Database from 'better-sqlite3';
import express from 'express';
import fastify from 'fastify';
import { createSchema, createYoga } from 'graphql-yoga';
import { Hono } from 'hono';
import { Cluster, Redis } from 'ioredis';
import { Redis as Valkey } from 'iovalkey';
import { Pool } from 'pg';
import { createClient, createCluster } from 'redis';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';

type Id = 'ai' | 'budget';
type Context = { user?: { id: string } };

const charges = createChargeSystem({
  pools: [
    { id: 'ai', maxCharges: 20, rechargeInterval: '30m' },
    { id: 'budget', algorithm: 'fixed-window', maxCharges: 5, window: '1d' },
  ],
  onEvent: chargeMetrics(),
});
const { charge, status, errorFormatter, responseMeta } = createTRPCCharge(charges, {
  identify: (ctx: Context) => ctx.user?.id,
});
const t = initTRPC.context<Context & { db: 'db' }>().create({ errorFormatter });
const router = t.router({
  ask: t.procedure.use(charge('ai')).mutation(() => 'hi'),
  charges: t.procedure.query(status),
});
type Router = typeof router;

test('a misspelt pool does not compile', () => {
  // @ts-expect-error
  charges.consumeCharge('al');
  // @ts-expect-error
  charges.consumeCharge({ ai: 1, budgte: 1 });
  // @ts-expect-error
  charges.getChargeState('ai', { limits: { al: {} } });
  // @ts-expect-error
  charges.withCharge('al', () => new Response());
  // @ts-expect-error
  t.procedure.use(charge('al'));
  // @ts-expect-error
  useCharge(charges, { pool: 'al' });
  // @ts-expect-error
  expressCharge(charges, 'al');
  // @ts-expect-error
  createChargeSystem({ pools: [{ id: 'a', algorithm: 'fixed-window', maxCharges: 1, rechargeInterval: 1 }] });
});

test('input and context are inferred in and after a charge', () => {
  t.procedure
    .use(({ next }) => next({ ctx: { user: { id: 'ann' } } }))
    .input(z.object({ n: z.number() }))
    .use(
      charge('ai', {
        cost: ({ input, ctx }) => {
          expectTypeOf(input).toEqualTypeOf<{ n: number }>();
          expectTypeOf(ctx.db).toEqualTypeOf<'db'>();
          return input.n;
        },
        identify: (ctx) => ctx.user.id,
      }),
    )
    .mutation(({ ctx, input }) => {
      expectTypeOf(ctx.charge.pools[0]!.id).toEqualTypeOf<Id>();
      expectTypeOf(ctx.user.id).toEqualTypeOf<string>();
      expectTypeOf(input.n).toEqualTypeOf<number>();
    });
  createHTTPHandler({ router, responseMeta, createContext: () => ({ db: 'db' as const }) });
  initTRPC.create().procedure.use(createTRPCCharge(charges).charge('ai'));
});

test('the refusal is typed on the client, also through a formatter of your own', () => {
  const refusal = ({} as TRPCClientError<Router>).data?.charge;
  if (refusal?.code === 'OUT_OF_CHARGE') expectTypeOf(refusal.poolId).toEqualTypeOf<Id>();

  const own = initTRPC.create({
    errorFormatter(failure) {
      const shape = errorFormatter(failure);
      return { ...shape, data: { ...shape.data, mine: 1 } };
    },
  });
  const composed = own.router({});
  expectTypeOf<PoolIdOf<typeof composed>>().toEqualTypeOf<Id>();
  expectTypeOf(({} as TRPCClientError<typeof composed>).data!.mine).toEqualTypeOf<number>();
});

test('pool ids reach the client from a system, a router or an error', () => {
  expectTypeOf<PoolIdOf<typeof charges>>().toEqualTypeOf<Id>();
  expectTypeOf<PoolIdOf<Router>>().toEqualTypeOf<Id>();
  expectTypeOf<PoolIdOf<unknown> | PoolIdOf<Error>>().toEqualTypeOf<string>();
  for (const refusal of [
    getChargeError<Router>(new Error()),
    getChargeError({} as TRPCClientError<Router> | null),
  ]) {
    if (refusal?.code === 'OUT_OF_CHARGE') expectTypeOf(refusal.poolId).toEqualTypeOf<Id>();
  }
  createTRPCClient<Router>({
    links: [
      chargeLink({ onOutOfCharge: (e) => expectTypeOf(e.poolId).toEqualTypeOf<Id>() }),
      httpLink({ url: '' }),
    ],
  });
});

test('the client fits React Query and both tRPC bindings', () => {
  const trpc = createTRPCContext<Router>().useTRPC();
  useMutation(
    trpc.ask.mutationOptions({
      onError: onOutOfCharge(
        (e) => expectTypeOf(e.poolId).toEqualTypeOf<Id>(),
        (error) => error.data?.code,
      ),
    }),
  );
  const onError = onOutOfCharge((e) => e.retryText);
  new QueryCache({ onError });
  new MutationCache({ onError });
  new MutationCache({
    onError: onOutOfCharge((e, _variables, _context, mutation) => e.retryAt + mutation.mutationId),
  });

  const showError = (error: Error) => error.message;
  new MutationCache({
    onError: onRefused<Router>((e) => expectTypeOf(e.poolId).toEqualTypeOf<Id | undefined>()),
  });
  new MutationCache({
    onError: onOutOfCharge<typeof charges>((e) => expectTypeOf(e.poolId).toEqualTypeOf<Id>(), showError),
  });
  new QueryCache({ onError: onRefused<Id>((e) => e.poolId, showError) });
  useMutation(trpc.ask.mutationOptions({ onError: onRefused<Router>((e) => e.poolId) }));
  onRefused<string>(
    (e) => e.poolId,
    (text) => text.length,
  )('text');

  const { pools, canAfford } = useChargeStatus(trpc.charges.queryOptions());
  expectTypeOf(pools.ai?.current).toEqualTypeOf<number | undefined>();
  // @ts-expect-error
  canAfford('al');
  const classic = useChargeStatus(createTRPCReact<Router>().useUtils().charges.queryOptions());
  expectTypeOf<keyof typeof classic.pools>().toEqualTypeOf<Id>();
});

test('real drivers and frameworks fit as they are', () => {
  const pools = [{ id: 'a', maxCharges: 1, rechargeInterval: 1 }];
  for (const redis of [
    Upstash.fromEnv(),
    new Redis(),
    new Cluster([]),
    new Valkey(),
    createClient(),
    createCluster({ rootNodes: [] }),
  ]) {
    createChargeSystem({ pools, redis });
  }
  createChargeSystem({
    pools,
    redis: { eval: (script, keys, args) => new Redis().eval(script, keys.length, ...keys, ...args) },
  });
  const threeMethods = {
    get: async (key: string) => key,
    set: async () => 1,
    eval: async (_: string, keys: string[]) => keys,
  };
  createChargeSystem({ pools, redis: threeMethods });
  createChargeSystem({ pools, store: sqliteStore(new Database()), onStoreError: postgresStore(new Pool()) });

  const schema = createSchema({ typeDefs: '', resolvers: [chargeStatusResolvers] });
  createYoga({
    schema,
    plugins: [useCharge(charges, { pool: 'ai', identify: (ctx) => ctx.request.headers.get('x') })],
  });
  createYoga({
    context: (): Context => ({}),
    plugins: [useCharge(charges, { identify: (ctx: Context) => ctx.user?.id })],
  });

  express().post('/', expressCharge(charges, 'ai', { identify: (req) => clientIp(req) }));
  fastify().post(
    '/',
    { preHandler: fastifyCharge(charges, 'ai', { identify: (req) => clientIp(req) }) },
    (req) => req.charge?.refund(),
  );
  new Hono().post('/', honoCharge(charges, 'ai', { identify: (c) => clientIp(c.req.raw) }), (c) =>
    c.json(c.get('charge').pools),
  );
  expectTypeOf(
    charges.withCharge('ai', (_: Request, route: { id: string }) => Response.json(route)),
  ).parameters.toEqualTypeOf<[Request, { id: string }]>();
});

test('the names of payers and of balances are inferred', async () => {
  const plans = createChargeSystem({
    pools: [
      { id: 'messages', algorithm: 'calendar', period: 'day', maxCharges: 20, overflow: 'credits' },
      { id: 'credits', algorithm: 'balance', per: 'team' },
      { id: 'running', algorithm: 'concurrency', maxCharges: 2 },
    ],
  });
  const paid = await plans.consumeCharge('running', { subjects: { team: 'acme' }, idempotencyKey: 'job' });
  if (paid.ok) expectTypeOf(paid.release).toEqualTypeOf<() => Promise<void>>();
  createTRPCCharge(plans, { identify: () => ({ subjects: { team: 1 } }) });
  expectTypeOf<PoolIdOf<typeof plans>>().toEqualTypeOf<'messages' | 'credits' | 'running'>();
  // @ts-expect-error
  plans.consumeCharge('credits', { subjects: { taem: 'acme' } });
  // @ts-expect-error
  useCharge(plans, { identify: () => ({ subjects: { taem: 1 } }) });
  // @ts-expect-error
  createChargeSystem({ pools: [{ id: 'a', maxCharges: 1, rechargeInterval: 1, overflow: 'credist' }] });
  // @ts-expect-error
  createChargeSystem({ pools: [{ id: 'a', algorithm: 'balance', maxCharges: 1 }] });
});

test('a configuration with a balance can live apart, and any refusal can be read without narrowing', async () => {
  const config = {
    pools: [{ id: 'credits', algorithm: 'balance', alertBelow: [0] }],
  } as const satisfies SystemConfig;
  const subject: Subject = 7;
  const result: ChargeResult<'credits'> = await createChargeSystem(config).consumeCharge('credits', {
    subject,
  });
  if (!result.ok) expectTypeOf(result.poolId).toEqualTypeOf<'credits' | undefined>();
  expectTypeOf(getChargeError(result)?.label).toEqualTypeOf<string | undefined>();
  expectTypeOf([result].map(getChargeError)[0]?.reason).toExtend<string | undefined>();
});

test("a cost function's meta is the router's, and Apollo Server takes the plugin", () => {
  const { charge } = createTRPCCharge(charges);
  initTRPC
    .meta<{ price: number }>()
    .create()
    .procedure.use(
      charge('ai', {
        cost({ meta }) {
          expectTypeOf(meta).toEqualTypeOf<{ price: number } | undefined>();
          return 1;
        },
      }),
    );
  new ApolloServer<Context>({
    typeDefs: '',
    plugins: [chargePlugin(charges, { identify: (ctx) => ctx.user?.id })],
  });
  // @ts-expect-error: a misspelt pool
  chargePlugin(charges, { pool: 'al' });
});
