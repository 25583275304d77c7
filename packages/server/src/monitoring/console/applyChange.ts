import type { Payer } from './payerOf.ts';
import { Problem, type Visit } from './Visit.ts';

/** What a page says after each kind of change. */
export const NOTICES: ReadonlyMap<string, string> = new Map([
  ['grant', 'The grant was added.'],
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
      if (kind === 'block') await charges.overrideLimit(id, { maxCharges: 0, until: until() }, caller);
      else if ((await charges.getChargeState(id, caller)).override?.maxCharges === 0)
        await charges.overrideLimit(id, null, caller);
    }
    return kind;
  }
  const id = pools.find((pool) => pool.id === form.get('pool'))?.id;
  const key = form.get('key');
  if (id === undefined) throw new Problem(400, 'This page has no such pool.');
  if (kind === 'grant' && key)
    await charges.grantCharge(id, numberIn(form, 'amount'), { ...caller, idempotencyKey: `console:${key}` });
  else if (kind === 'topOff') await charges.topOff(id, caller);
  else if (kind === 'limit')
    await charges.overrideLimit(id, { maxCharges: numberIn(form, 'limit'), until: until() }, caller);
  else if (kind === 'clear') await charges.overrideLimit(id, null, caller);
  else throw new Problem(400, 'The form is incomplete. Reload the page.');
  return kind;
}

function numberIn(form: URLSearchParams, name: string): number {
  const text = form.get(name)?.trim();
  if (text && Number.isFinite(Number(text))) return Number(text);
  throw new Problem(400, `The ${name === 'for' ? 'duration' : name} must be a number.`);
}
