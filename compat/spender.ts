// One process of a rolling deploy. It is told which build to load, and spends when asked.
import type { ChargeSystem, Costs } from '@chargepool/server';
import { Redis } from 'ioredis';
import { Pool } from 'pg';

type Build = typeof import('@chargepool/server') & typeof import('@chargepool/server/postgres');
type SetUp = { modules: string[]; hasPlans: boolean; redis?: number; postgres?: string };
let charges: ChargeSystem;

async function setUp({ modules, hasPlans, redis, postgres }: SetUp): Promise<object> {
  const build: Build = Object.assign({}, ...(await Promise.all(modules.map((name) => import(name)))));
  const anchor = Math.floor(Date.now() / 86_400_000 - 30) * 86_400_000;
  const plans = [
    { id: 'plan', algorithm: 'calendar', period: 'year', anchor, maxCharges: 300, overflow: 'credits' },
    { id: 'credits', algorithm: 'balance' },
  ] as const;
  charges = build.createChargeSystem<string>({
    store: redis
      ? build.redisStore(new Redis(redis, '127.0.0.1'))
      : build.postgresStore(new Pool({ connectionString: postgres })),
    timeoutMs: 30_000,
    pools: [
      { id: 'own', algorithm: 'sliding-window', maxCharges: 1e6, window: '3650d' },
      { id: 'shared', scope: 'global', maxCharges: 4000, rechargeInterval: '30d' },
      ...(hasPlans ? plans : []),
    ],
  });
  return charges.getChargeState('shared');
}

async function spend(costs: Costs): Promise<object> {
  let admitted = 0;
  const worker = async (_: unknown, subject: number) => {
    for (let i = 0; i < 100; i++) {
      const result = await charges.consumeCharge(costs, { subject });
      if (result.ok) admitted++;
      else if (result.code !== 'OUT_OF_CHARGE') throw new Error(result.code);
    }
  };
  await Promise.all(Array.from({ length: 10 }, worker));
  return { admitted };
}

process.on('message', async (message: SetUp | { costs: Costs } | { method: string; args: unknown[] }) => {
  if ('modules' in message) process.send!(await setUp(message));
  else if ('costs' in message) process.send!(await spend(message.costs));
  else process.send!({ result: await Reflect.get(charges, message.method)(...message.args) });
});
