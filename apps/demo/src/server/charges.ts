import type { IncomingMessage } from 'node:http';
import { type Caller, type ChargeConfig, type ChargeSystem, createChargeSystem } from '@chargepool/server';

export type PoolId = 'text' | 'mazes' | 'api' | 'budget';
export type Options = Pick<ChargeConfig, 'redis' | 'clock'>;

export function createCharges(options: Options): ChargeSystem<PoolId> {
  const group = 'Your quota';
  return createChargeSystem({
    ...options,
    keyPrefix: 'chargepool-demo:',
    pools: [
      {
        id: 'text',
        label: 'Text',
        group,
        maxCharges: 10,
        rechargeInterval: '4s',
        tiers: { pro: { maxCharges: 50, rechargeInterval: '1s' } },
      },
      {
        id: 'mazes',
        label: 'Mazes',
        group,
        maxCharges: 6,
        rechargeInterval: '10s',
        tiers: { pro: { maxCharges: 30, rechargeInterval: '3s' } },
      },
      {
        id: 'api',
        label: 'GraphQL points',
        group,
        maxCharges: 100,
        rechargeInterval: '2s',
        rechargeAmount: 5,
        tiers: { pro: { maxCharges: 500 } },
      },
      {
        id: 'budget',
        label: 'Global budget',
        group: 'Shared by everyone',
        scope: 'global',
        maxCharges: 100,
        rechargeInterval: '2s',
      },
    ],
  });
}

/** The demo believes a header. A real app takes the user from its session. */
export function identify({ req }: { req: IncomingMessage }): Caller<PoolId> {
  return req.headers['x-demo-user'] === 'pro'
    ? { subject: 'pro-user', tier: 'pro' }
    : { subject: 'free-user' };
}
