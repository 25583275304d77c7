// One process of a rolling deploy. It is told which build to load, and spends when asked.
import { Redis } from 'ioredis';
import { Pool } from 'pg';

type Build = typeof import('@chargepool/server') & typeof import('@chargepool/server/postgres');
let charges: import('@chargepool/server').ChargeSystem;

async function spend(): Promise<Record<string, number>> {
  const counts: Record<string, number> = { admitted: 0, OUT_OF_CHARGE: 0 };
  const worker = async (_: unknown, subject: number) => {
    for (let i = 0; i < 100; i++) {
      const result = await charges.consumeCharge({ own: 3, shared: 3 }, { subject });
      const name = result.ok ? 'admitted' : result.code;
      counts[name] = (counts[name] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: 10 }, worker));
  return counts;
}

process.on(
  'message',
  async ({ modules, redis, postgres }: { modules?: string[]; redis?: number; postgres?: string }) => {
    if (!modules) return process.send!(await spend());
    const build: Build = Object.assign({}, ...(await Promise.all(modules.map((name) => import(name)))));
    charges = build.createChargeSystem<string>({
      store: redis
        ? build.redisStore(new Redis(redis, '127.0.0.1'))
        : build.postgresStore(new Pool({ connectionString: postgres })),
      timeoutMs: 30_000,
      pools: [
        { id: 'own', algorithm: 'sliding-window', maxCharges: 1e6, window: '3650d' },
        { id: 'shared', scope: 'global', maxCharges: 4000, rechargeInterval: '30d' },
      ],
    });
    return process.send!(await charges.getChargeState('shared'));
  },
);
