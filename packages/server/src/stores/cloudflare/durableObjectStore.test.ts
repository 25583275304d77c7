import { expect, test } from 'vitest';
import { erasureSuite } from '../../../test/erasureSuite.ts';
import { fetchAfresh, startWorker } from '../../../test/startWorker.ts';
import { storeSuite } from '../../../test/storeSuite.ts';
import { createChargeSystem } from '../../index.ts';
import { durableObjectStore } from './index.ts';

const worker = `
  import { createChargeSystem } from './index.ts';
  import { ChargeObject, durableObjectStore } from './stores/cloudflare/index.ts';
  import { storeConformance } from './testing/index.ts';

  // Shows its storage, and can write as if it were a day ago, so that its alarm is due.
  export class Observed extends ChargeObject {
    constructor(state) { super(state); this.state = state; }
    async fetch(request) {
      const { pathname } = new URL(request.url);
      if (pathname === '/keys') return Response.json([...(await this.state.storage.list()).keys()]);
      if (pathname === '/dump') return Response.json([...(await this.state.storage.list())]);
      if (!this.state.id.name?.startsWith('yesterday')) return super.fetch(request);
      const [text, now] = [await request.text(), Date.now];
      Date.now = () => now() - 86400000;
      return super.fetch({ text: async () => text }).finally(() => (Date.now = now));
    }
  }
  const pools = [
    { id: 'a', maxCharges: 50, rechargeInterval: '1m' },
    { id: 'shared', scope: 'global', maxCharges: 100, rechargeInterval: '1h' },
    { id: 'credits', algorithm: 'balance' },
  ];
  export default {
    async fetch(request, env) {
      const { pathname, searchParams } = new URL(request.url);
      const store = durableObjectStore(env.CHARGES);
      const subject = searchParams.get('subject');
      if (pathname === '/object') return env.CHARGES.get(env.CHARGES.idFromName(subject)).fetch('http://object' + searchParams.get('path'), request);
      if (pathname === '/conformance') {
        for (const { run } of storeConformance(() => store)) await run();
        return new Response('passed');
      }
      const charges = createChargeSystem({ pools, store, timeoutMs: 30000, keyPrefix: pathname.slice(1) + ':' });
      if (subject === 'rich') await charges.grantCharge('credits', 5, { subject });
      return charges.withCharge({ a: 3, shared: 3 }, () => new Response('ok'), { identify: () => subject })(request);
    },
  };`;
const workerd = await startWorker(worker, {
  durableObjects: { CHARGES: { className: 'Observed', useSQLite: true } },
});
const { origin } = await workerd.ready;
const inObject = (subject, path, init) =>
  fetchAfresh(`${origin}/object?${new URLSearchParams({ subject, path })}`, init);

storeSuite(
  () =>
    durableObjectStore({
      idFromName: (name) => name,
      get: (name) => ({ fetch: (_, init) => inObject(name, '/', init) }),
    }),
  6,
);

const reached = new Set();
erasureSuite(
  () => {
    reached.clear();
    return durableObjectStore({
      idFromName: (name) => reached.add(name) && name,
      get: (name) => ({ fetch: (_, init) => inObject(name, '/', init) }),
    });
  },
  async () =>
    (await Promise.all([...reached].map(async (name) => (await inObject(name, '/dump')).text()))).join(),
  { listsPayers: false },
);

test('the conformance suite passes inside workerd', async () => {
  expect(await (await fetchAfresh(`${origin}/conformance`)).text()).toBe('passed');
});

test('concurrent requests of several subjects admit exactly the shared budget', async () => {
  const responses = await Promise.all(
    Array.from({ length: 60 }, (_, i) => fetchAfresh(`${origin}/race?subject=${i % 4}`)),
  );
  expect(responses.map(({ status }) => status).sort()).toEqual([
    ...Array(33).fill(200),
    ...Array(27).fill(429),
  ]);
});

test('an alarm deletes what has expired, and never a balance', async () => {
  const keysOf = async (name) => (await inObject(name, '/keys')).json();
  for (const path of ['today?subject=ann', 'yesterday?subject=ann', 'yesterday?subject=rich'])
    expect((await fetchAfresh(`${origin}/${path}`)).status).toBe(200);
  await expect.poll(() => keysOf('yesterday:{ann}')).toEqual([]);
  await expect.poll(() => keysOf('yesterday:{rich}')).toEqual(['yesterday:{rich}:credits']);
  expect(await keysOf('today:{ann}')).toEqual(['today:{ann}:a']);
});

test.each([
  ['{ann}', 'request'],
  ['{ann}', 'reply'],
  ['shared', 'request'],
  ['shared', 'reply'],
])('a settlement counts once in each object, though %s loses its %s', async (name, lost) => {
  let losses = 0;
  async function lossy(payer, init) {
    if (!payer.endsWith(name) || losses-- <= 0) return inObject(payer, '/', init);
    if (lost === 'reply') await inObject(payer, '/', init);
    throw new Error('Network connection lost.');
  }
  const own = { id: 'own', maxCharges: 100, rechargeInterval: '1h' };
  const charges = createChargeSystem({
    pools: [own, { ...own, id: 'shared', scope: 'global' }],
    store: durableObjectStore({
      idFromName: String,
      get: (payer) => ({ fetch: (_, init) => lossy(payer, init) }),
    }),
    ...{ keyPrefix: `${crypto.randomUUID()}:`, timeoutMs: 30_000, warn: false },
  });
  const ann = { subject: 'ann' };
  await charges.consumeCharge({ own: 50, shared: 50 }, ann);
  const paid = await charges.consumeCharge({ own: 20, shared: 20 }, { ...ann, idempotencyKey: 'job' });
  losses = 2;
  await paid.settle(5);
  expect(await charges.drain({ timeout: '30s' })).toEqual({ owed: 0 });
  expect((await charges.getAllChargeStates(ann)).map(({ current }) => current)).toEqual([45, 45]);
});

test("under 'allow', a flood that overloads its own object gains nothing, and a dead object fails no other", async () => {
  const failures = {
    flood: () => Promise.reject(Object.assign(new Error('Too many requests queued.'), { overloaded: true })),
    broken: () => Promise.reject(new Error('internal error')),
    dead: () => new Promise(() => {}),
  };
  const fetchOf = (name) =>
    Object.entries(failures).find(([subject]) => name.includes(subject))?.[1] ??
    (async () => Response.json('0|+'));
  const store = durableObjectStore({ idFromName: (name) => name, get: (name) => ({ fetch: fetchOf(name) }) });
  const charges = createChargeSystem({
    pools: [{ id: 'a', maxCharges: 5, rechargeInterval: '1h' }],
    store,
    onStoreError: 'allow',
    timeoutMs: 200,
    warn: false,
  });
  const leftFor = async (subject) => (await charges.consumeCharge('a', { subject })).pools?.[0].current;
  await Promise.all(['dead', 'dead', 'dead'].map(leftFor));
  expect(await Promise.all(['flood', 'broken', 'ann'].map(leftFor))).toEqual([undefined, 5, 4]);
});
