import { grant, take } from './effects.ts';
import { postedBalance, reservedIn } from './holds/reserves.ts';
import type { Balance } from './kinds/states.ts';
import { addLots, creditsOf, NO_LOTS, splitLots, unlessEmpty } from './lots.ts';
import type { Sent } from './operations.ts';
import type { Effect, Shortfall } from './types.ts';

// What passes from one payer's balance to another's. The sender is the transaction's first entry.

/** Returns the sender's shortfall, if the transaction would send more than it has. */
export function overdraftOf([sender]: readonly Effect[]): Shortfall[] | undefined {
  const op = sender?.entry.op;
  if (op?.type !== 'send' || op.isAll || op.amount <= unreservedCredits(sender!.bucket as Balance))
    return undefined;
  return [{ index: 0, need: op.amount }];
}

/** Takes the credits that expire soonest, as a charge would, but skips those that the open holds will spend. */
export function sendCredits(effect: Effect, most: number, isAll: boolean): void {
  const bucket = effect.bucket as Balance;
  const unreserved = unreservedCredits(bucket);
  const amount = isAll ? Math.min(bucket.credits, unreserved) : most;
  const [held, free] = splitLots(bucket.expiring ?? NO_LOTS, bucket.credits - unreserved);
  const [expiring, rest] = splitLots(free, amount);
  effect.sent = { amount, expiring };
  if (amount === 0) return;
  bucket.credits -= amount;
  bucket.expiring = unlessEmpty(addLots(held, rest));
  effect.amount += amount;
  effect.isWritten = true;
}

export function receiveCredits(effect: Effect, now: number, { amount, expiring }: Sent): void {
  if (amount < 0) take(effect, now, -amount);
  else grant(effect, now, creditsOf(amount, expiring));
}

/** A block does not count, so that an account can be frozen before it is merged. */
export function unreservedCredits(bucket: Balance): number {
  return Math.max(0, postedBalance(bucket) - reservedIn(bucket));
}
