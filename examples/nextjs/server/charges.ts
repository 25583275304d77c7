import { createChargeSystem } from '@chargepool/server';
import { clientIp } from '@chargepool/server/http';
import { Redis } from '@upstash/redis';

export const charges = createChargeSystem({
  // Without credentials the buckets are in memory, which suits one process only.
  redis: process.env.UPSTASH_REDIS_REST_URL ? Redis.fromEnv({ enableTelemetry: false }) : undefined,
  pools: [{ id: 'ai', label: 'AI', maxCharges: 3, rechargeInterval: '5m' }],
});

/** Right behind one proxy that appends to X-Forwarded-For. With sessions, return the user's id. */
export const identify = (request: Request) => clientIp(request, { proxyHops: 1 });
