import { isBalance } from '../../ledger/kinds/states.ts';
import { requestsAreIsolated } from '../../platform.ts';
import type { Step } from '../engine/Step.ts';
import type { Driver } from './drivers.ts';

/** A script, because that is the one command that every client has. Hosts that forbid CONFIG still allow INFO. */
const POLICY = `local info = redis.pcall('INFO', 'memory')
return type(info) == 'string' and string.match(info, 'maxmemory_policy:(%S+)') or ''`;

/** Asks Redis once, when it is first given a balance or an idempotency key, whether it may evict them. */
export function evictionCheck(
  driver: Driver,
): (round: readonly { readonly step: Step }[], key: string) => void {
  // On Workers a store is often made for each request, which would ask each time.
  let hasAsked = requestsAreIsolated();
  return (round, key) => {
    const step = hasAsked ? undefined : round.find(({ step }) => mustBeKept(step))?.step;
    if (step === undefined) return;
    hasAsked = true;
    const { reporter } = step.host;
    const ask = async () => {
      const policy = String(await driver.eval(POLICY, [key], []));
      if (!/^(allkeys|volatile)-/.test(policy)) return;
      const harm = policy.startsWith('all') ? 'a balance can drop to 0, and ' : '';
      reporter.mistake(
        'eviction',
        `Redis has maxmemory-policy ${policy}. When it is full, ${harm}a repeated idempotencyKey can count twice. Set it to noeviction.`,
      );
    };
    ask().catch(() => {});
  };
}

function mustBeKept({ entries, records }: Step): boolean {
  return records.some(({ isKey }) => isKey) || entries.some(({ limits }) => isBalance(limits));
}
