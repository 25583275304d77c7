// Clients that the main suite cannot load: each works, or is refused at start-up by name.
import assert from 'node:assert/strict';
import { createChargeSystem, redisStore } from '@chargepool/server';
import { storeConformance } from '@chargepool/server/testing';

const [port, ...clusterPorts] = process.argv.slice(2).map(Number);
const host = '127.0.0.1';

async function conforms(client) {
  for (const { run } of storeConformance(() => redisStore(client))) await run();
  const { consumeCharge } = createChargeSystem({
    redis: client,
    timeoutMs: 20_000,
    pools: [{ id: 'a', maxCharges: 9, rechargeInterval: 1 }],
  });
  const results = await Promise.all(
    Array.from({ length: 100 }, (_, subject) => consumeCharge('a', { subject })),
  );
  assert.equal(results.filter(({ ok }) => ok).length, 100);
}

if (process.versions.bun) {
  await conforms(new (await import('bun')).RedisClient(`redis://${host}:${port}`));
} else {
  const { GlideClient, GlideClusterClient } = await import('@valkey/valkey-glide');
  const nodes = clusterPorts.map((port) => ({ host, port }));
  await conforms(await GlideClient.createClient({ addresses: [{ host, port }], requestTimeout: 20_000 }));
  await conforms(await GlideClusterClient.createClient({ addresses: nodes, requestTimeout: 20_000 }));
  await conforms(new (await import('ioredis')).Cluster(nodes, { enableAutoPipelining: true }));
  const [{ default: Mock }, { createClient }] = [await import('ioredis-mock'), await import('redis')];
  assert.throws(() => redisStore(new Mock()), /ioredis-mock/);
  assert.throws(() => redisStore(createClient({ legacyMode: true })), /legacy mode/);
}
process.exit(0);
