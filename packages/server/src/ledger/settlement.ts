import { costOf } from './effects.ts';
import { kindOf } from './kinds/kindOf.ts';
import { creditsOf, cut, type Lots, lastOf, NO_LOTS, totalOf, withLots } from './lots.ts';
import type { Entry, Hold, Operation, Payment, StoredPool } from './types.ts';

/** One bucket's part in a charge that was made. An `Effect` is one. */
export interface Line<P extends StoredPool = StoredPool> {
  readonly entry: Entry<P>;
  readonly payment: Payment | undefined;
  /** Its pool is no longer configured. Only the credits that it took can still be settled. */
  readonly isRemoved?: boolean | undefined;
}

/** A line while its settlement is worked out. */
interface Open<P extends StoredPool> extends Line<P> {
  /** Of a balance: the credits that pools took, and that are not yet traced to one; and what goes back. */
  untraced: Lots;
  returned: Lots;
  op: Operation;
  overflow: Entry['overflow'];
}

const COLLECT: Operation = { type: 'collect' };

/**
 * The entries that bring a charge to its `actual` amounts, end its holds and free its slots. Buckets that cannot change
 * are left out.
 */
export function settlement<P extends StoredPool>(
  lines: readonly Line<P>[],
  actual: readonly number[],
  chargedAt: number,
): Entry<P>[] {
  const open = lines.map(({ entry, payment, isRemoved }): Open<P> => {
    const untraced = payment && isMoney(entry) ? cut(creditsIn(payment), costOf(entry))[1] : NO_LOTS;
    return { entry, payment, isRemoved, untraced, returned: NO_LOTS, op: COLLECT, overflow: entry.overflow };
  });
  open.forEach((line, i) => {
    if (line.payment) settleLine(line, open, actual[i]!, chargedAt);
  });
  for (const line of open) if (line.payment && isMoney(line.entry)) line.op = balanceOperation(line);

  const drawnOn = open.map((line) => (acts(line) ? balanceMovedBy(line) : undefined));
  const entries: Entry<P>[] = [];
  for (const line of open) {
    const { pool, subject, limits } = line.entry;
    const overflow = line.overflow && drawnOn.includes(line.overflow.balanceId) ? line.overflow : undefined;
    if (acts(line) || drawnOn.includes(pool.id) || (overflow && !line.isRemoved))
      entries.push({ pool, subject, limits, op: line.op, overflow });
  }
  return entries;
}

function acts({ op, isRemoved }: Open<StoredPool>): boolean {
  return op !== COLLECT && !isRemoved;
}

/** The balance that a line's operation may draw on or repay. The debts that it owes for are collected in the same step. */
function balanceMovedBy({ op, entry, overflow }: Open<StoredPool>): string | undefined {
  if (op.type === 'restore') return entry.pool.id;
  const mayRepay = op.type === 'refund' && (op.credits.length > 0 || overflow?.hasSamePayer);
  return mayRepay || (op.type === 'spend' && op.amount > 0) ? overflow?.balanceId : undefined;
}

function settleLine<P extends StoredPool>(
  line: Open<P>,
  all: Open<P>[],
  actual: number,
  chargedAt: number,
): void {
  const { entry } = line;
  const { taken, fromGrant, ticket, overrunId } = line.payment!;
  const amount = costOf(entry);
  const overflowed = Math.max(0, amount - taken);
  const [balance, credits] = trace(entry, overflowed, all);
  const endsHold = holdOf(line.payment!, overrunId > 0 ? overflowed : 0);
  const back = Math.max(0, amount - actual);
  const own = lastOf(credits, back);
  const granted = Math.max(0, Math.min(amount, fromGrant) - actual);
  const kind = kindOf(entry.limits);

  if (line.isRemoved || kind.isLeased || kind.isMoney) {
    if (balance) balance.returned = withLots(balance.returned, own);
    if (kind.isMoney)
      line.returned = withLots(line.returned, lastOf(cut(creditsIn(line.payment!), amount)[0], granted));
    if (kind.isMoney && actual > amount) line.op = { type: 'spend', amount: actual - amount };
    if (kind.isLeased && taken > 0) line.op = { type: 'release', holder: ticket };
  } else if (back > 0) {
    // The pool may have lost its overflow since. If the balance itself is gone, the money stays here as a grant.
    if (balance && balance.entry.pool.id !== entry.overflow?.balanceId)
      line.overflow = { balanceId: balance.entry.pool.id, hasSamePayer: false };
    const stranded = balance ? 0 : Math.min(back, overflowed);
    line.op = {
      type: 'refund',
      amount: back,
      ticket,
      chargedAt,
      granted: granted + stranded,
      credits: own,
      overrunId,
      endsHold,
    };
  } else if (actual > amount || endsHold) {
    line.op = { type: 'spend', amount: actual - amount, endsHold };
  }
}

/** The balance that paid what overflowed from an entry, and the credits with which. Pools drew on it in order. */
function trace<P extends StoredPool>(
  entry: Entry,
  overflowed: number,
  all: Open<P>[],
): [Open<P> | undefined, Lots] {
  if (overflowed === 0) return [undefined, NO_LOTS];
  const payers = all.filter(({ untraced }) => totalOf(untraced) >= overflowed);
  const balance = payers.find((payer) => payer.entry.pool.id === entry.overflow?.balanceId) ?? payers[0];
  if (balance === undefined) return [undefined, NO_LOTS];
  const [credits, untraced] = cut(balance.untraced, overflowed);
  balance.untraced = untraced;
  return [balance, credits];
}

/** A balance has one operation for what it is charged in addition, and what it gets back. */
function balanceOperation({ op, returned, payment }: Open<StoredPool>): Operation {
  const extra = op.type === 'spend' ? op.amount : 0;
  const back = totalOf(returned) - extra;
  const endsHold = holdOf(payment!, 0);
  if (back > 0) return { type: 'restore', credits: lastOf(returned, back), endsHold };
  return back < 0 || endsHold ? { type: 'spend', amount: 0 - back, endsHold } : COLLECT;
}

function holdOf({ taken, heldUntil }: Payment, credits: number): Hold | undefined {
  return heldUntil > 0 ? { amount: taken, credits, until: heldUntil } : undefined;
}

function creditsIn({ taken, expiring }: Payment): Lots {
  return creditsOf(taken, expiring);
}

function isMoney({ limits }: Entry): boolean {
  return kindOf(limits).isMoney;
}
