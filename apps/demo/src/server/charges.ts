import type { IncomingMessage } from 'node:http';
import { type Caller, type ChargeSystem, createChargeSystem, type SystemConfig } from '@chargepool/server';

export type PoolId = 'text' | 'mazes' | 'api' | 'fortunes' | 'credits' | 'team' | 'budget';
export type Options = Pick<SystemConfig, 'redis' | 'clock'>;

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
        id: 'fortunes',
        label: 'Daily fortunes',
        group: 'Your plan',
        algorithm: 'calendar',
        period: 'day',
        maxCharges: 3,
        overflow: 'credits',
        tiers: { pro: { maxCharges: 20 } },
      },
      { id: 'credits', label: 'Credits', group: 'Your plan', algorithm: 'balance', journal: '400d' },
      {
        id: 'team',
        label: 'Team budget',
        group: 'Your plan',
        per: 'team',
        algorithm: 'calendar',
        period: 'month',
        maxCharges: 500,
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

/** What a real app would look up in its database. The two users of the page are one team. */
export function callerOf(subject: string): Caller<PoolId> {
  const team = subject.endsWith('-user') ? 'demo-team' : `team-${subject.length % 3}`;
  return { subject, tier: subject.startsWith('pro') ? 'pro' : 'free', subjects: { team } };
}

/** The demo believes a header. A real app takes the user from its session. */
export function identify({ req }: { req: IncomingMessage }): Caller<PoolId> {
  return callerOf(`${req.headers['x-demo-user'] ?? 'free-user'}`);
}
