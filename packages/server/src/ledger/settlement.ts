import { isBalance, isSlots } from './kinds/states.ts';
import { addLots, creditsOf, type Lots, lastOf, NO_LOTS, splitLots, totalOf } from './lots.ts';
import { costOf, type Operation } from './operations.ts';
import type { OverflowLink } from './Pool.ts';
import type { Entry, Payment } from './types.ts';

// Turns what each bucket paid for a charge, and what the work really cost, into the operations that `settle.ts` runs.

/** One bucket's part in a charge that was made. An `Effect` is one. */
export interface ChargeLine {
  readonly entry: Entry;
  readonly payment: Payment | undefined;
  /** The pool is no longer configured, or no longer an allowance. Only what it took from a balance can still be settled. */
  readonly isRemoved?: boolean | undefined;
}

/** What the allowances of a charge leave for one balance to settle. */
interface BalanceAccount {
  readonly poolId: string;
  /** The credits that allowances took from the balance, and that are not yet traced to one of them. */
  untraced: Lots;
  /** The credits that allowances give back. */
  returned: Lots;
  /** What the balance pays for its part of allowances' holds. */
  holdCost: number;
  /** What the balance reserves for the hold of an allowance that has been removed. */
  orphaned: number;
}

/** An operation, and the balance whose credits it may move. */
type Planned = [op: Operation, overflow?: OverflowLink | undefined];

/** The operation of a bucket that has nothing of its own to settle. */
const COLLECT: Operation = { type: 'collect' };

/** Returns the entries that bring a charge to its `actual` amounts, end its holds and free its slots. */
export function settlement(
  lines: readonly ChargeLine[],
  actual: readonly number[],
  chargedAt: number,
): Entry[] {
  const accounts = lines.map(accountOf);
  const planned = lines.map((line, i): Planned => {
    const { entry, payment } = line;
    if (payment === undefined || isBalance(entry.limits)) return [COLLECT, entry.overflow];
    if (isSlots(entry.limits))
      return [payment.taken > 0 ? { type: 'release', holder: payment.holder! } : COLLECT];
    return planAllowance(line, actual[i]!, chargedAt, accounts);
  });
  // Balances come second, because the allowances have added to their accounts.
  accounts.forEach((account, i) => {
    if (account) planned[i] = [planBalance(lines[i]!, actual[i]!, chargedAt, account)];
  });

  // Buckets that cannot change are left out. But a balance comes with all the allowances of its payer, whose debts and
  // overdue holds it must pay first.
  const balanceIds = lines.map((line, i) => balanceMovedBy(line, planned[i]!));
  const entries: Entry[] = [];
  lines.forEach(({ entry, payment, isRemoved }, i) => {
    const [op, link] = planned[i]!;
    const { key, subject, pool, limits } = entry;
    const hasLine = payment !== undefined && payment.taken > 0 && !payment.hold;
    const journal = entry.journal && hasLine ? { ...entry.journal, isCorrection: true } : entry.journal;
    const overflow = link && balanceIds.includes(link.balanceId) ? link : undefined;
    if (!isRemoved && (op !== COLLECT || balanceIds.includes(pool.id) || overflow?.hasSamePayer))
      entries.push({ key, subject, pool, limits, op, overflow, journal });
  });
  return entries;
}

function accountOf({ entry, payment }: ChargeLine): BalanceAccount | undefined {
  if (payment === undefined || !isBalance(entry.limits)) return undefined;
  // A balance pays its own cost first. The rest of what it paid overflowed from allowances.
  const untraced = splitLots(creditsOf(payment.taken, payment.expiring), costOf(entry))[1];
  return { poolId: entry.pool.id, untraced, returned: NO_LOTS, holdCost: 0, orphaned: 0 };
}

function planAllowance(
  line: ChargeLine,
  actual: number,
  chargedAt: number,
  accounts: (BalanceAccount | undefined)[],
): Planned {
  const { entry, isRemoved } = line;
  const payment = line.payment!;
  const { taken, fromGrant, overrunId, bucketTime, toppedOffAt, hold, paidHold } = payment;
  const cost = costOf(entry);
  const overflowed = Math.max(0, cost - taken);
  const [balance, credits] = traceOverflow(entry, overflowed, accounts);
  // The allowance's own operation moves the credits if it has the whole hold, or an overrun that tracks them. Otherwise the
  // balance's operation does. The link comes from the charge, since the pool's `overflow` may have changed by now.
  const movesCredits = balance !== undefined && !isRemoved && (hold ? hold.amount === cost : overrunId > 0);
  const link = movesCredits ? { balanceId: balance.poolId, hasSamePayer: true } : entry.overflow;

  if (hold) {
    // A hold of 100 was split into 60 here and 40 in the balance. At a cost of 75, the balance's hold ends at 15.
    const onBalance = balance && !movesCredits ? Math.max(0, Math.min(actual - taken, overflowed)) : 0;
    if (balance) balance.holdCost += onBalance;
    if (balance && isRemoved && hold.amount === cost) balance.orphaned += overflowed;
    return [endHoldOperation(payment, actual - onBalance, chargedAt, 0), link];
  }
  if (actual >= cost) return [spendOperation(actual - cost, payment), link];

  // A refund returns credits first. A charge of 100 that overflowed by 40 and is settled at 30 returns those 40, and 30 here.
  const creditsBack = lastOf(credits, cost - actual);
  if (balance && !movesCredits) balance.returned = addLots(balance.returned, creditsBack);
  const amount = cost - actual - (movesCredits ? 0 : totalOf(creditsBack));
  if (amount === 0) return [spendOperation(0, payment), link];
  // If the balance itself has been removed, its credits stay in the allowance as a grant.
  const stranded = balance ? 0 : Math.min(cost - actual, overflowed);
  const granted = Math.max(0, Math.min(cost, fromGrant) - actual) + stranded;
  const moved = movesCredits ? creditsBack : NO_LOTS;
  return [
    {
      type: 'refund',
      amount,
      granted,
      credits: moved,
      overrunId,
      bucketTime,
      chargedAt,
      toppedOffAt,
      paidHold,
    },
    link,
  ];
}

/** One operation settles both the balance's own cost, and what allowances have left in its account. */
function planBalance(
  line: ChargeLine,
  actual: number,
  chargedAt: number,
  account: BalanceAccount,
): Operation {
  const payment = line.payment!;
  if (payment.hold) return endHoldOperation(payment, actual + account.holdCost, chargedAt, account.orphaned);
  const cost = costOf(line.entry);
  const [paid] = splitLots(creditsOf(payment.taken, payment.expiring), cost);
  const credits = addLots(account.returned, lastOf(paid, Math.min(cost, payment.fromGrant) - actual));
  const back = totalOf(credits) - Math.max(0, actual - cost);
  if (back <= 0) return spendOperation(0 - back, payment);
  return { type: 'restore', credits: lastOf(credits, back), paidHold: payment.paidHold };
}

function spendOperation(amount: number, { paidHold }: Payment): Operation {
  return amount > 0 || paidHold ? { type: 'spend', amount, paidHold } : COLLECT;
}

function endHoldOperation(payment: Payment, cost: number, chargedAt: number, orphaned: number): Operation {
  const { taken, fromGrant, bucketTime, toppedOffAt } = payment;
  const hold = payment.hold!;
  if (hold.amount + cost + orphaned === 0) return COLLECT;
  return { type: 'endHold', hold, cost, orphaned, taken, fromGrant, bucketTime, chargedAt, toppedOffAt };
}

/** Finds the balance that paid what overflowed from an entry, and the credits with which. Allowances drew on it in order. */
function traceOverflow(
  { overflow }: Entry,
  overflowed: number,
  accounts: (BalanceAccount | undefined)[],
): [BalanceAccount | undefined, Lots] {
  const payers = overflowed > 0 ? accounts.filter((each) => totalOf(each?.untraced) >= overflowed) : [];
  const balance = payers.find((payer) => payer!.poolId === overflow?.balanceId) ?? payers[0];
  if (balance === undefined) return [undefined, NO_LOTS];
  const [credits, untraced] = splitLots(balance.untraced, overflowed);
  balance.untraced = untraced;
  return [balance, credits];
}

/** The id of the balance that an operation may change. */
function balanceMovedBy({ entry, isRemoved }: ChargeLine, [op, overflow]: Planned): string | undefined {
  if (op === COLLECT || isRemoved) return undefined;
  if (isBalance(entry.limits)) return entry.pool.id;
  const mayOverflow =
    op.type === 'spend' ? op.amount > 0 : op.type === 'endHold' && op.cost > op.hold.unsettled;
  const mayRepay = (op.type === 'refund' || op.type === 'endHold') && overflow?.hasSamePayer;
  return mayOverflow || mayRepay ? overflow?.balanceId : undefined;
}
