import type { ChargeState } from '@chargepool/wire';
import type { Pool } from '../../ledger/Pool.ts';
import { isError } from '../../stores/errors.ts';
import type { Caller, OnceOptions } from '../../system/types.ts';
import { type Deduction, deductionOf, warningsOf } from './deduction.ts';
import { type Form, Objection } from './Form.ts';
import { areUsed, takeBackKey } from './formKeys.ts';
import { journalOf } from './journal.ts';
import type { Done } from './notices.ts';
import type { Payer } from './payerOf.ts';
import type { Visit } from './Visit.ts';

/** What came of a form; or, if the agent must confirm it first, why. */
type Result = Done | { warnings: string[] };

const INCOMPLETE = 'The form is incomplete. Reload the page.';
const KEY_MEMORY_MS = 35 * 86_400_000;

/** Makes the change that a form asks for. */
export async function applyChange(visit: Visit, payer: Payer, form: Form, actor?: string): Promise<Result> {
  const { charges, runtime } = visit;
  const kind = form.get('change');
  const caller = { ...payer.caller, note: form.reason(), actor };
  if (kind === 'block') {
    const until = form.until(runtime.now());
    const block = (id: string) => charges.overrideLimit(id, { blocked: true, until }, caller);
    return (await changesAny(visit, payer.pools, caller, block)) ? kind : 'alreadyBlocked';
  }
  if (kind === 'unblock') {
    // An override of 0 blocks too.
    const lift = async (id: string, { blocked, override }: ChargeState) => {
      if (blocked) await charges.overrideLimit(id, { blocked: false }, caller);
      else if (override?.maxCharges === 0) await charges.overrideLimit(id, null, caller);
    };
    return (await changesAny(visit, payer.pools, caller, lift)) ? kind : 'notBlocked';
  }
  const pool = payer.pools.find(({ id }) => id === form.get('pool'));
  if (pool === undefined) throw new Objection('This page has no such pool.');
  if (kind === 'limit' || kind === 'clear') {
    const limit =
      kind === 'clear' ? null : { maxCharges: form.amount('limit', 0), until: form.until(runtime.now()) };
    const hasChanged = await changesAny(visit, [pool], caller, (id) =>
      charges.overrideLimit(id, limit, caller),
    );
    return hasChanged ? kind : limit ? 'sameLimit' : 'noOverride';
  }
  return kind === 'takeBack' ? takeBack(visit, pool, caller, form) : changeAmount(visit, pool, caller, form);
}

async function changeAmount(visit: Visit, pool: Pool, caller: Caller, form: Form): Promise<Result> {
  const { charges, runtime } = visit;
  const [kind, key] = [form.get('change'), form.get('key')];
  if (key ? key.length > 100 : kind !== 'topOff') throw new Objection(INCOMPLETE);
  const idempotencyKey = key ? `console:${key}` : undefined;
  // The state is read first: if an earlier copy of this form has changed it, its key is there by now.
  const state = await charges.getChargeState(pool.id, caller);
  if (idempotencyKey && (await areUsed(runtime, pool, caller, [idempotencyKey]))[0]) return 'repeat';
  if (state.unlimited) return 'unlimited';
  const keyed = { ...caller, idempotencyKey };
  // Workers KV takes no keys.
  const once = (change: (caller: Caller) => Promise<void>) =>
    change(keyed).catch((error) =>
      isError(error, 'UnsupportedError') ? change(caller) : Promise.reject(error),
    );

  if (kind === 'topOff') {
    const hasChanged = await changesAny(visit, [pool], caller, (id) => once((by) => charges.topOff(id, by)));
    return !hasChanged ? 'full' : pool.limits.kind === 'balance' ? 'forgive' : kind;
  }
  if (kind === 'deduct') return deduct(visit, pool, keyed, form, state, deductionOf(form, state));
  if (kind !== 'grant') throw new Objection(INCOMPLETE);
  const [amount, expiresAt] = [form.amount('amount', 0.001), form.until(runtime.now())];
  if (expiresAt && pool.limits.kind !== 'balance')
    throw new Objection('Only credits in a balance can expire.');
  await charges.grantCharge(pool.id, amount, { ...keyed, expiresAt });
  return state.debt ? 'grantToDebt' : kind;
}

async function takeBack(visit: Visit, pool: Pool, caller: Caller, form: Form): Promise<Result> {
  const { charges, runtime } = visit;
  const sequence = Number(form.get('line'));
  if (!Number.isSafeInteger(sequence + 1) || sequence < 1) throw new Objection(INCOMPLETE);
  const [line] = (await journalOf(visit, pool, caller, 1, sequence + 1)).lines;
  if (line?.sequence !== sequence || line.type !== 'grant')
    throw new Objection('The journal has no such grant.');
  const state = await charges.getChargeState(pool.id, caller);
  const idempotencyKey = takeBackKey(pool, line);
  if ((await areUsed(runtime, pool, caller, [idempotencyKey]))[0]) return 'takenBackBefore';
  if ((line.expiresAt ?? Infinity) <= runtime.now()) return 'expired';
  const note = caller.note ?? `Took back grant ${sequence}`;
  // The key must last as long as the line that offers this.
  const keyed = { ...caller, note, idempotencyKey, remember: Math.max(pool.journalMs!, KEY_MEMORY_MS) };
  const result = await deduct(visit, pool, keyed, form, state, line);
  return result === 'deduct' ? 'takeBack' : result;
}

async function deduct(
  { charges }: Visit,
  pool: Pool,
  caller: Caller & OnceOptions,
  form: Form,
  state: ChargeState,
  deduction: Deduction,
): Promise<Result> {
  const warnings = warningsOf(pool, state, deduction);
  if (warnings.length > 0 && !form.has('confirmed')) return { warnings };
  await charges.revokeCharge(pool.id, deduction.amount, { ...caller, expiresAt: deduction.expiresAt });
  return 'deduct';
}

/** Makes a change in each pool, and gives whether any bucket looks different for it. */
async function changesAny(
  { charges }: Visit,
  pools: Pool[],
  caller: Caller,
  change: (id: string, before: ChargeState) => Promise<void>,
): Promise<boolean> {
  const looks = ({ current, debt, held, override, blocked }: ChargeState) =>
    JSON.stringify([current, debt, held, override, blocked]);
  let hasChanged = false;
  for (const { id } of pools) {
    const before = await charges.getChargeState(id, caller);
    await change(id, before);
    hasChanged ||= looks(before) !== looks(await charges.getChargeState(id, caller));
  }
  return hasChanged;
}
