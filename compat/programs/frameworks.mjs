import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { charge as expressCharge } from '@chargepool/server/express';
import { charge as fastifyCharge } from '@chargepool/server/fastify';
import { charge as honoCharge } from '@chargepool/server/hono';
import { clientIp } from '@chargepool/server/http';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';

// The system comes from the CommonJS build and the adapters from the ESM one, as can happen in a mixed project.
const { createChargeSystem } = createRequire(import.meta.url)('@chargepool/server');
const system = () => createChargeSystem({ pools: [{ id: 'a', maxCharges: 1, rechargeInterval: '1h' }] });
const options = { headers: 'draft-7' };

const server = express()
  .get('/', expressCharge(system(), 'a', options), (_, res) => res.send('ok'))
  .listen(0, '127.0.0.1');
await once(server, 'listening');
const fast = fastify().get('/', { preHandler: fastifyCharge(system(), 'a', options) }, async () => 'ok');
const fastUrl = await fast.listen({ port: 0, host: '127.0.0.1' });
const hono = new Hono().get('/', honoCharge(system(), 'a', options), (c) => c.text('ok'));

for (const get of [
  () => fetch(`http://127.0.0.1:${server.address().port}`),
  () => fetch(fastUrl),
  () => hono.request('/'),
]) {
  const [paid, refused] = [await get(), await get()];
  assert.deepEqual([await paid.text(), paid.headers.has('ratelimit')], ['ok', true]);
  assert.deepEqual(
    [refused.status, refused.headers.has('retry-after'), (await refused.json()).error],
    [429, true, 'out_of_charge'],
  );
}
assert.equal(clientIp({ headers: {} }, { remoteAddress: '2001:db8:0:1ff::1' }), '2001:db8:0:100::/56');
server.close().closeAllConnections();
await fast.close();
