import { isUnsupported } from '../../stores/step/errors.ts';
import type { Caller, ChargeMethods } from '../../system/types.ts';
import type { Payer } from './payerOf.ts';
import { Problem, type Visit } from './Visit.ts';

/** What a page says after each kind of change. */
export const NOTICES: ReadonlyMap<string, string> = new Map([
  ['grant', 'The grant was added.'],
  ['deduct', 'The amount was deducted.'],
  ['topOff', 'The bucket was topped off.'],
  ['limit', 'The limit was changed.'],
  ['clear', 'The override was cleared.'],
  ['block', 'Blocked on every server.'],
  ['unblock', 'The block was lifted.'],
]);

/** Makes the change that a form asks for, and gives its kind. */
export async function applyChange(
  { charges, runtime }: Visit,
  { caller, pools }: Payer,
  form: URLSearchParams,
): Promise<string> {
  const kind = form.get('change') ?? '';
  const until = () => (form.get('for') ? runtime.now() + numberIn(form, 'for') : undefined);
  if (kind === 'block' || kind === 'unblock') {
    for (const { id } of pools) {
      if (kind === 'block') await charges.overrideLimit(id, { blocked: true, until: until() }, caller);
      else await liftBlock(charges, id, caller);
    }
    return kind;
  }
  const id = pools.find((pool) => pool.id === form.get('pool'))?.id;
  const key = form.get('key');
  const once = key ? { ...caller, idempotencyKey: `console:${key}` } : caller;
  if (id === undefined) throw new Problem(400, 'This page has no such pool.');
  if (kind === 'grant' && key)
    await charges.grantCharge(id, numberIn(form, 'amount'), { ...once, expiresAt: until() });
  else if (kind === 'deduct' && key) await charges.revokeCharge(id, numberIn(form, 'amount'), once);
  // Workers KV takes no keys.
  else if (kind === 'topOff')
    await charges
      .topOff(id, once)
      .catch((error) => (isUnsupported(error) ? charges.topOff(id, caller) : Promise.reject(error)));
  else if (kind === 'limit')
    await charges.overrideLimit(id, { maxCharges: numberIn(form, 'limit'), until: until() }, caller);
  else if (kind === 'clear') await charges.overrideLimit(id, null, caller);
  else throw new Problem(400, 'The form is incomplete. Reload the page.');
  return kind;
}

/** An override of 0 blocks too. */
async function liftBlock(charges: ChargeMethods, id: string, caller: Caller): Promise<void> {
  const { blocked, override } = await charges.getChargeState(id, caller);
  if (blocked) await charges.overrideLimit(id, { blocked: false }, caller);
  else if (override?.maxCharges === 0) await charges.overrideLimit(id, null, caller);
}

function numberIn(form: URLSearchParams, name: string): number {
  const text = form.get(name)?.trim();
  if (text && Number.isFinite(Number(text))) return Number(text);
  throw new Problem(400, `The ${name === 'for' ? 'duration' : name} must be a number.`);
}
