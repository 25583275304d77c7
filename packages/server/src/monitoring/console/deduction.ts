import type { ChargeState } from '@chargepool/wire';
import { isBalance } from '../../ledger/kinds/states.ts';
import type { Pool } from '../../ledger/Pool.ts';
import { type Form, Objection } from './Form.ts';
import { formatAmount, formatDate } from './html.ts';

/** What is to be revoked. Without `expiresAt`, credits that never expire go first. */
export interface Deduction {
  readonly amount: number;
  readonly expiresAt?: number | undefined;
}

/** The kinds of credit that a balance has, as the values and labels of the field `from`. */
export function sourcesOf(state: ChargeState): [value: string, label: string][] {
  const lots = state.expiring ?? [];
  const permanent = lots.reduce((rest, { amount }) => rest - amount, availableIn(state));
  const sources = lots.map(({ amount, at }): [string, string] => [
    `${at}`,
    `${formatAmount(amount)} until ${formatDate(at)}`,
  ]);
  return permanent >= 0.0005
    ? [...sources, ['permanent', `${formatAmount(permanent)} that never expire`]]
    : sources;
}

/** If the agent has not chosen a kind of credit, only an amount that is all of one expiring grant says which. */
export function deductionOf(form: Form, state: ChargeState): Deduction {
  const amount = form.amount('amount', 0.001);
  const from = form.get('from');
  if (from === null || from === 'permanent') return { amount };
  const lots = (state.expiring ?? []).filter((lot) =>
    from === '' ? lot.amount === amount : `${lot.at}` === from,
  );
  if (lots.length === 1) return { amount, expiresAt: lots[0]!.at };
  if (from === '' && sourcesOf(state).length < 2) return { amount };
  throw new Objection(
    from === '' ? 'Choose which credits to take.' : 'Those credits are spent or have expired. Choose others.',
    'from',
  );
}

/** What the agent should know before a deduction is made; nothing if it takes just what it names. */
export function warningsOf(pool: Pool, state: ChargeState, { amount, expiresAt }: Deduction): string[] {
  const warnings: string[] = [];
  const available = availableIn(state);
  const named = state.expiring?.find(({ at }) => at === expiresAt)?.amount ?? 0;
  if (expiresAt !== undefined && named < amount && named < available)
    warnings.push(
      `Only ${formatAmount(named)} of those credits are left. The other ${formatAmount(amount - named)} would come from other credits, paid ones first.`,
    );
  if (amount > available)
    warnings.push(
      `${pool.label} has only ${formatAmount(available)}. Taking ${formatAmount(amount)} would leave a debt of ${formatAmount(amount - available + (state.debt ?? 0))}.`,
      meaningOfDebt(pool),
    );
  return warnings;
}

export function meaningOfDebt({ limits, overflow }: Pool): string {
  if (isBalance(limits))
    return 'A debt sends no bill. Nothing can be spent from this balance, and the next credits that are bought or granted pay the debt first. Clear debt forgives it.';
  return `A debt sends no bill. It is paid first from the allowance as that returns${overflow ? ", or from this payer's credits" : ''}. Top off forgives it.`;
}

/** A block or a lockout hides what is there. */
function availableIn({ blocked, lockedUntil, current, max, used, held = 0 }: ChargeState): number {
  if (lockedUntil !== undefined) return Math.max(0, max - used - held);
  return blocked?.withheld ?? current;
}
