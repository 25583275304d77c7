import { type ChargeSystem, createChargeSystem, type SystemConfig } from '@chargepool/server';
import type { RateLimiterAbstract } from 'rate-limiter-flexible';
import { type Contender, closedLoop } from './measure.ts';

/** Roomy enough that nothing is refused, and slow enough that no bucket fills or expires during a run. */
export const PEER_LIMITS = { points: 1e9, duration: 3600 };

export function ourLimiter(
  options: Omit<SystemConfig, 'pools'>,
  create = createChargeSystem,
): ChargeSystem<'api'> {
  return create({ ...options, pools: [{ id: 'api', maxCharges: 1e9, rechargeInterval: '1h' }] });
}

export interface Load {
  count: number;
  inFlight: number;
  subjects: string[];
}

export function subjectsOf(count: number): string[] {
  return Array.from({ length: count }, (_, i) => `user${i}`);
}

/** A prime stride visits every subject, in an order that is kind to no cache. */
export const pick = ({ subjects }: Load, index: number): string =>
  subjects[(index * 7919) % subjects.length]!;

export function ours(charges: ChargeSystem<'api'>, load: Load): Contender {
  return () =>
    closedLoop(
      load,
      (i) => charges.consumeCharge('api', { subject: pick(load, i) }),
      (result) => result.ok && result.pools[0]!.current < 1e9,
    );
}

export function theirs(limiter: RateLimiterAbstract, load: Load): Contender {
  return () =>
    closedLoop(
      load,
      (i) => limiter.consume(pick(load, i), 1),
      (result) => result.remainingPoints < 1e9,
    );
}

/** The peer's SQL limiters make their table in the background. */
export function whenReady(
  create: (ready: (error?: Error) => void) => RateLimiterAbstract,
): Promise<RateLimiterAbstract> {
  return new Promise((resolve, reject) => {
    const limiter = create((error) => (error ? reject(error) : queueMicrotask(() => resolve(limiter))));
  });
}
