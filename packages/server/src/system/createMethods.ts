import type { ChargeStatus } from '@chargepool/wire';
import * as z from 'zod/mini';
import { MAX_AMOUNT, toThousandths } from '../ledger/amount.ts';
import type { Override } from '../ledger/types.ts';
import { Step } from '../stores/step/Step.ts';
import type { Entry, Outcome } from '../stores/step/types.ts';
import { failUnavailable } from './ChargeRefusedError.ts';
import { chargeWith } from './charging/chargeWith.ts';
import { amountFor, checkCaller, entryFor } from './charging/entries.ts';
import { markIfHidden, visibleStates } from './charging/hidden.ts';
import { checkRepeat, withRecord } from './charging/once.ts';
import { ownerOf } from './charging/payers.ts';
import { settleCharge } from './charging/settle.ts';
import { statesOf, untouched } from './charging/views.ts';
import { createWaiter } from './charging/waitForCharge.ts';
import { type Pool, poolOf } from './config/config.ts';
import { check, limitFields, maxInThousandths, timeField } from './config/limits.ts';
import { checkPayer } from './mistakes.ts';
import { attempt, mayFallBack, type Runtime } from './runtime.ts';
import { show } from './show.ts';
import type { AuditedChange, Caller, ChargeMethods } from './types.ts';

const overrideSchema = z.strictObject({ maxCharges: limitFields.maxCharges, until: timeField() });

export function createMethods(runtime: Runtime): ChargeMethods {
  const { pools, store, fallback } = runtime;
  const consumeCharge = chargeWith(runtime, (error) => markIfHidden(pools, { ok: false as const, ...error }));
  const shown = [...pools.values()].filter(({ hidden }) => !hidden).map(({ id }) => id);

  async function withFallback(step: Step<Pool>, landed?: () => void): Promise<Outcome | undefined> {
    const outcome = await attempt(runtime, store, step, landed);
    if (outcome || !fallback || !mayFallBack(step)) return outcome;
    return attempt(runtime, fallback, step.afresh(), landed);
  }

  async function read(ids: Iterable<string>, caller: Caller = {}): Promise<ChargeStatus> {
    checkCaller(runtime, caller);
    const step = new Step(
      'read',
      runtime.now(),
      Array.from(ids, (id) => entryFor(poolOf(pools, id), caller, 0, 0)),
      caller.subject,
    );
    const lenient = runtime.allowOnError || runtime.devBypass;
    const outcome = (await withFallback(step)) ?? (lenient ? untouched(step) : failUnavailable());
    return { now: step.now, pools: statesOf(step, outcome) };
  }

  /** The entry of a grant, a top-off or an override. */
  function entryToChange(id: string, caller: Caller, credit = 0): Entry<Pool> {
    checkCaller(runtime, caller);
    const pool = poolOf(pools, id);
    checkPayer(pool, caller);
    return entryFor(pool, caller, 0, credit);
  }

  /** Tells `onAudit` of a step, once, when called. */
  function audit({ entries, subject, now }: Step<Pool>, change: AuditedChange): () => void {
    let told = false;
    return () => {
      const entry = entries[0]!;
      if (!told)
        runtime.reporter.tell('onAudit', {
          ...change,
          poolId: entry.pool.id,
          subject: ownerOf(entry, subject),
          at: now,
        });
      told = true;
    };
  }

  return {
    consumeCharge,
    waitForCharge: createWaiter(runtime, consumeCharge),
    settleCharge: (key, actual, caller) => settleCharge(runtime, key, actual, caller),
    async getChargeStatus(caller) {
      const status = await read(shown, caller);
      return { now: status.now, pools: visibleStates(pools, status.pools) };
    },
    getAllChargeStates: async (caller) => (await read(pools.keys(), caller)).pools,
    getChargeState: async (id, caller) => (await read([id], caller)).pools[0]!,

    async checkCharges(ids, caller) {
      if (!Array.isArray(ids))
        throw new TypeError(`checkCharges needs an array of pool ids, not ${show(ids)}.`);
      const asked = new Set<string>(ids);
      const states = (
        await read(new Set([...asked, ...ids.flatMap((id) => poolOf(pools, id).overflow ?? [])]), caller)
      ).pools;
      const checked = states.slice(0, asked.size).map(({ id, current, overflow, override }) => {
        const spare =
          override?.maxCharges === 0 ? 0 : (states.find((other) => other.id === overflow)?.current ?? 0);
        return { id, available: toThousandths(current + spare) >= 1000 || poolOf(pools, id).dryRun };
      });
      return { ok: checked.every(({ available }) => available), pools: checked };
    },

    async topOff(id, caller = {}) {
      const step = new Step('topOff', runtime.now(), [entryToChange(id, caller)], caller.subject);
      if (!(await withFallback(step, audit(step, { type: 'topOff' })))) failUnavailable();
    },

    async grantCharge(id, amount, caller = {}) {
      const entry = entryToChange(id, caller, amountFor(poolOf(pools, id), amount, 'a grant'));
      if (amount > MAX_AMOUNT)
        throw new RangeError(`Pool ${show(id)}: a grant must be at most ${MAX_AMOUNT}.`);
      if (entry.limits.algorithm === 'l')
        throw new TypeError(`Pool ${show(id)}: slots cannot be granted. Use overrideLimit.`);
      const now = runtime.now();
      const step = new Step('grant', now, withRecord('grant', [entry], caller, now), caller.subject);
      if (entry.credit === 0 && step.entries.length === 1) return;
      const { idempotencyKey } = caller;
      const landed = audit(step, {
        type: 'grant',
        amount: entry.credit / 1000,
        ...(idempotencyKey && { idempotencyKey }),
      });
      // Never to the fallback, where it would be lost when the store returns.
      const outcome = (await attempt(runtime, store, step, landed)) ?? failUnavailable();
      if (outcome.stale) checkRepeat(step, outcome);
    },

    async overrideLimit(id, given, caller = {}) {
      const entry = entryToChange(id, caller);
      const now = runtime.now();
      const override = given === null ? undefined : checkedOverride(entry.pool, given, now);
      const step = new Step('override', now, [{ ...entry, override }], caller.subject);
      const stored = override && {
        maxCharges: override.max / 1000,
        ...(override.until < Infinity && { until: override.until }),
      };
      const landed = audit(step, { type: 'override', override: stored ?? null });
      if (!(await attempt(runtime, store, step, landed))) failUnavailable();
    },
  };
}

function checkedOverride(
  { id, limits }: Pool,
  given: { maxCharges: number; until?: Date | number | undefined },
  now: number,
): Override {
  const place = `Pool ${show(id)}, override`;
  check(overrideSchema, given, place);
  const until = given.until === undefined ? Infinity : Math.ceil(Number(given.until));
  if (given.maxCharges === undefined) throw new TypeError(`${place}: maxCharges is required.`);
  if (until <= now)
    throw new RangeError(`${place}: until must be in the future, in epoch milliseconds, not ${until}.`);
  if (limits.algorithm === 'b' && given.maxCharges !== 0)
    throw new TypeError(`${place}: a balance has no maximum, so maxCharges must be 0, which blocks it.`);
  return { max: maxInThousandths(given.maxCharges), until };
}
