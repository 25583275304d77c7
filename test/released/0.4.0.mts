// A program that follows the docs of 0.4.0, 3f38215. Edit it only by an upgrade step that the changelog gives.
import assert from 'node:assert/strict';
import { ApolloServer } from '@apollo/server';
import { createChargeFetch, getChargeError, onOutOfCharge, onRefused } from '@chargepool/client';
import { chargeLink } from '@chargepool/client/trpc';
import {
  type AuditEvent,
  type ChargeAlert,
  type ChargeEvent,
  type ChargeOptions,
  ChargeRefusedError,
  type ChargeState,
  type ChargeStore,
  type ChargeWrite,
  type CreditOptions,
  createChargeSystem,
  memoryStore,
  type SystemConfig,
} from '@chargepool/server';
import {
  eraseSubject,
  exportBuckets,
  importBuckets,
  listBalances,
  readJournal,
  transferCredits,
} from '@chargepool/server/accounts';
import { type ModelResponse, meterEmbeddings, refusalText } from '@chargepool/server/ai';
import { chargePlugin } from '@chargepool/server/apollo';
import { chargeOf, chargeTypeDefs } from '@chargepool/server/graphql';
import { manualClock, storeConformance } from '@chargepool/server/testing';
import { createTRPCCharge, priceList } from '@chargepool/server/trpc';
import { trackUsage } from '@chargepool/server/usage';
import { createTRPCClient, httpLink } from '@trpc/client';
import { initTRPC } from '@trpc/server';
import { fetchRequestHandler } from '@trpc/server/adapters/fetch';
import { embed, wrapEmbeddingModel } from 'ai';
import { MockEmbeddingModelV3 } from 'ai/test';
import type { GraphQLResolveInfo } from 'graphql';

const clock = manualClock();
const [audits, alerts, events, work]: [AuditEvent[], ChargeAlert[], ChargeEvent[], Promise<unknown>[]] = [
  [],
  [],
  [],
  [],
];
const charges = createChargeSystem({
  clock,
  pools: [
    { id: 'plan', algorithm: 'calendar', period: 'month', maxCharges: 500, overflow: 'credits' },
    { id: 'credits', algorithm: 'balance', alertBelow: [100] },
    { id: 'api', maxCharges: 100, rechargeInterval: '1h' },
  ],
  onAudit: (event) => audits.push(event),
  onAlert: (alert) => alerts.push(alert),
  onEvent: (event) => events.push(event),
  waitUntil: (promise) => work.push(promise),
});
const ann = { subject: 'ann' };
const left = async (subject: string) =>
  (await charges.getAllChargeStates({ subject })).map(({ current }) => current);

// Holds, and credits that expire.
const expiresAt = clock() + 86_400_000;
const pack: CreditOptions = { idempotencyKey: 'pack', expiresAt: new Date(expiresAt) };
await charges.grantCharge('credits', 1000, { ...ann, ...pack });
const job: ChargeOptions = { hold: '10m', idempotencyKey: 'job' };
const first = await charges.consumeCharge({ plan: 400 }, { ...ann, ...job });
const second = await charges.waitForCharge('plan', { ...ann, cost: 400, hold: 600_000 });
assert.ok(first.ok && second.ok);
const [plan, credits]: ChargeState[] = await charges.getAllChargeStates(ann);
assert.deepEqual(
  [plan?.held, credits?.held, credits?.expiring],
  [500, 300, [{ amount: 700, at: expiresAt }]],
);
assert.ok(plan?.resetsAt !== undefined && plan.resetsAt > clock());
const busy = await charges.consumeCharge({ plan: 900 }, ann);
assert.ok(!busy.ok);
assert.deepEqual(
  [busy.poolId, busy.reason, busy.balance],
  ['plan', 'busy', { poolId: 'credits', label: 'credits', remaining: 700 }],
);
await first.settle(130);
await second.settle({ plan: 130 });
assert.deepEqual(await left('ann'), [240, 1000, 100]);
const repeat = await charges.consumeCharge({ plan: 400 }, { ...ann, ...job });
assert.ok(repeat.ok && repeat.replayed && repeat.settled);
const [charged, settled] = events.flatMap((event) =>
  (event.type === 'charged' || event.type === 'settled') && event.idempotencyKey === 'job' ? [event] : [],
);
assert.ok(
  charged?.chargeId !== undefined && charged.chargeId === settled?.chargeId && charged.at === clock(),
);
assert.equal(charged.paid?.plan, 400);

// The owner's calls.
await charges.revokeCharge('credits', 950, { ...ann, idempotencyKey: 'chargeback', expiresAt });
for (const _ of [1, 2]) await charges.topOff('plan', { ...ann, idempotencyKey: 'upgrade' });
await charges.overrideLimit('plan', { blocked: true, until: expiresAt }, ann);
assert.deepEqual((await charges.getChargeState('plan', ann)).blocked, { until: expiresAt, withheld: 500 });
await charges.overrideLimit('plan', { blocked: false }, ann);
await Promise.all(work);
assert.deepEqual(
  audits.map(({ poolId, subject }) => `${poolId} ${subject}`),
  ['credits ann', 'credits ann', 'plan ann', 'plan ann', 'plan ann'],
);
assert.deepEqual(
  alerts.map(({ poolId, threshold, id }) => [poolId, threshold, typeof id]),
  [['credits', 100, 'string']],
);

// tRPC: a cost from `meta`, a hold, and a client in another language.
const { charge, errorFormatter } = createTRPCCharge(charges, {
  identify: (ctx: { user: string }) => ctx.user,
});
const t = initTRPC.context<{ user: string }>().meta<{ cost: number }>().create({ errorFormatter });
const router = t.router({
  ask: t.procedure
    .meta({ cost: 60 })
    .use(charge('api', { cost: ({ meta }) => meta?.cost ?? 1, hold: '1m' }))
    .mutation(() => 'answer'),
});
assert.deepEqual(
  (await priceList(router)).map(({ path, costs }) => [path, costs]),
  [['ask', { api: null }]],
);
const heard: string[] = [];
const serve = (url: RequestInfo | URL, init?: RequestInit) =>
  fetchRequestHandler({
    endpoint: '',
    req: new Request(url, init),
    router,
    createContext: () => ({ user: 'bob' }),
  });
const client = createTRPCClient<typeof router>({
  links: [
    chargeLink({ locale: 'de', onRefused: ({ code }) => heard.push(code) }),
    httpLink({ url: 'http://localhost', fetch: serve }),
  ],
});
assert.equal(await client.ask.mutate(), 'answer');
const failure: unknown = await client.ask.mutate().catch((error: unknown) => error);
const refusal = getChargeError<typeof router>(failure, { locale: 'en' });
const poolId: 'plan' | 'credits' | 'api' | undefined = refusal?.poolId;
assert.deepEqual([poolId, refusal?.retryAt !== null], ['api', true]);
onRefused(({ code }) => heard.push(code), undefined, { locale: ['fr'] })(failure);
onOutOfCharge(({ code }) => heard.push(code), undefined, { locale: 'fr' })(failure);

// A refusal that a handler throws.
const route = charges.withCharge(
  'api',
  () => {
    throw new ChargeRefusedError(busy);
  },
  { identify: () => 'cy', hold: '1m' },
);
const chargeFetch = createChargeFetch({
  locale: 'de',
  fetch: async (url) => route(new Request(url)),
  onRefused: ({ reason }) => heard.push(`${reason}`),
});
assert.equal((await chargeFetch('http://localhost')).status, 429);
assert.deepEqual(heard, ['OUT_OF_CHARGE', 'OUT_OF_CHARGE', 'OUT_OF_CHARGE', 'busy']);
assert.equal(getChargeError(refusalText(new ChargeRefusedError(busy)))?.balance?.remaining, 700);

// Apollo Server, and a resolver that settles.
type Context = { user: string };
const apollo = new ApolloServer<Context>({
  typeDefs: [
    chargeTypeDefs,
    'type Query { summary: String @cost(weight: 50, pool: "plan"), items(limit: Int): [Item] } type Item { id: ID }',
  ],
  resolvers: {
    Query: {
      summary(_source: unknown, _args: unknown, context: Context, info: GraphQLResolveInfo) {
        chargeOf<'plan'>(context, info).settle({ plan: 7 });
        return 'short';
      },
      items: () => [{ id: 1 }],
    },
  },
  plugins: [
    chargePlugin(charges, {
      pool: 'api',
      identify: (ctx: Context) => ctx.user,
      slicingArguments: ['limit'],
      refund: 'on-error',
      hold: '1m',
    }),
  ],
});
await apollo.executeOperation({ query: '{ summary }' }, { contextValue: { user: 'dee' } });
assert.deepEqual(await left('dee'), [493, 0, 99]);
const tooMany = await apollo.executeOperation(
  { query: '{ items(limit: 450) { id } }' },
  { contextValue: { user: 'dee' } },
);
assert.equal(
  tooMany.body.kind === 'single' && getChargeError(tooMany.body.singleResult)?.code,
  'COST_TOO_HIGH',
);
await apollo.stop();

// Embeddings.
const responses: (ModelResponse | undefined)[] = [];
const middleware = meterEmbeddings(charges, {
  caller: 'eve',
  price: (usage, _model, response) => (responses.push(response) ? { plan: usage.inputTokens } : {}),
});
const model = new MockEmbeddingModelV3({
  doEmbed: async () => ({ embeddings: [[1]], usage: { tokens: 3 }, warnings: [] }),
});
await embed({ model: wrapEmbeddingModel({ model, middleware }), value: 'Hello there' });
assert.deepEqual([await left('eve'), responses.at(-1)?.modelId], [[497, 0, 100], model.modelId]);

// A configuration in a constant, on a store of one's own.
const config = {
  pools: [
    { id: 'trial', algorithm: 'calendar', period: 'lifetime', maxCharges: 10, overflow: 'wallet' },
    { id: 'wallet', algorithm: 'balance', journal: '400d' },
    { id: 'login', algorithm: 'sliding-log', maxCharges: 2, window: '15m', lockout: '1h' },
  ],
} as const satisfies SystemConfig;
const rows = new Map<string, ChargeWrite>();
const ownStore: ChargeStore = {
  apply(step) {
    const { writes, outcome } = step.run(step.keys.map((key) => rows.get(key)?.value));
    for (const write of writes) rows.set(write.key, write);
    return outcome;
  },
  listKeys: (start) => [...rows.values()].filter(({ key }) => key.startsWith(start)),
  removeKeys(keys) {
    for (const key of keys) rows.delete(key);
  },
};
for (const { run } of storeConformance(() => ownStore)) await run();
const shop = createChargeSystem({ ...config, clock, store: ownStore });
const usage = trackUsage(shop);

// A lockout.
for (const _ of [1, 2]) await shop.consumeCharge('login', ann);
const locked = await shop.consumeCharge('login', ann);
assert.equal(!locked.ok && locked.code === 'OUT_OF_CHARGE' && locked.retryAfterMs, 3_600_000);

// A hold that lapses, and is settled late by a worker.
await shop.grantCharge('wallet', 100, { ...ann, note: 'pack', actor: 'billing' });
const render = await shop.consumeCharge(
  { trial: 60 },
  { ...ann, hold: '10m', unsettled: 15, idempotencyKey: 'render' },
);
assert.ok(render.ok);
clock.advance('11m');
assert.equal((await shop.getChargeState('wallet', ann)).current, 95);
assert.equal(await shop.settleCharge('render', 40, { ...ann, chargeId: render.chargeId }), 'settled');
assert.deepEqual(await shop.drain({ timeout: '10s' }), { owed: 0 });
assert.equal((await usage.report('wallet', { from: 0 })).spent, 30);
await usage.stop();

// Accounts.
await transferCredits(shop, 'wallet', {
  from: ann,
  to: { subject: 'bob' },
  amount: 20,
  idempotencyKey: 'gift',
});
assert.deepEqual(
  (await readJournal(shop, 'wallet', ann)).lines.map(({ amount, balance }) => [amount, balance]),
  [
    [-20, 50],
    [-25, 70],
    [-5, 95],
    [100, 100],
  ],
);
await eraseSubject(shop, ann);
const moved = createChargeSystem({ ...config, clock, store: memoryStore({ name: 'moved' }) });
assert.deepEqual((await importBuckets(moved, exportBuckets(shop))).conflicts, []);
const balances = [];
for await (const balance of listBalances(moved, 'wallet')) balances.push(balance);
assert.deepEqual(balances, [{ subject: 'bob', balance: 20, expiring: [] }]);
console.log('ran');
