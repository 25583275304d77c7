import { type Bucket, isAllowance } from '../kinds/states.ts';
import { addLots, mergeDownTo, NO_LOTS, splitLots, totalOf, unlessEmpty } from '../lots.ts';
import type { HoldTerms } from '../operations.ts';
import { takeOffOverrun } from '../overruns.ts';
import type { CreditsPaid } from './endHold.ts';
import type { Hold } from './openHold.ts';

// A hold whose time has run out can still be settled, but its receipt cannot know which credits it paid in the end.
// So the bucket remembers them. An allowance remembers all that its balance paid, and a balance only the lots that expire.

export interface LapsedHold extends CreditsPaid {
  /** The hold's id; or 0 for the sum of all the older ones. */
  readonly id: number;
  /** When it lapsed, or the last of them did. */
  readonly until: number;
  /** The credits that a late settlement will assume were paid. A lapse at 100, with 60 covered at first, expects 40. */
  readonly expected: number;
}

/** Most lapsed holds are never settled, so only the latest are remembered one by one. Older ones are summed. */
const MAX_LAPSED = 8;
const MAX_SUMMED_LOTS = 16;
const NOTHING: LapsedHold = { id: 0, until: 0, expected: 0, credits: NO_LOTS, overrunId: 0 };

export function rememberLapsedHold(bucket: Bucket, hold: Hold, paid: CreditsPaid): void {
  const credits = isAllowance(bucket) ? paid.credits : paid.credits.filter(({ until }) => until < Infinity);
  const expected = isAllowance(bucket) ? Math.max(0, hold.unsettled - hold.covered) : totalOf(credits);
  if (expected === 0 && credits.length === 0) return;
  const { id, until } = hold;
  const all = [...(bucket.lapsed ?? []), { id, until, expected, credits, overrunId: paid.overrunId }];
  if (all.length > MAX_LAPSED) {
    const sum = all[0]!.id === 0 ? all.shift()! : NOTHING;
    const oldest = all.shift()!;
    const own = takeOffOverrun(bucket, oldest.overrunId, oldest.credits);
    all.unshift({
      id: 0,
      until: Math.max(sum.until, oldest.until),
      expected: sum.expected + oldest.expected,
      credits: mergeDownTo(MAX_SUMMED_LOTS, addLots(sum.credits, own), until),
      overrunId: 0,
    });
  }
  bucket.lapsed = all;
}

/** For a late settlement, which assumes `expected`: forgets the lapsed hold, and returns the credits that it really paid. */
export function takeLapsedHold(bucket: Bucket, { id, until }: HoldTerms, expected: number): CreditsPaid {
  const all = bucket.lapsed ?? [];
  const found =
    all.find((lapsed) => lapsed.id === id) ?? all.find((sum) => sum.id === 0 && until <= sum.until);
  if (found === undefined) return NOTHING;
  // The sum does not say which hold paid less than expected, so assume that this one did. If two expected 40 each and
  // paid 50 in all, this one gets 10, and never another's credits.
  const unpaid = Math.max(0, found.expected - totalOf(found.credits));
  const [credits, others] =
    found.id === 0 ? splitLots(found.credits, expected - unpaid) : [found.credits, NO_LOTS];
  const rest = { ...found, expected: Math.max(0, found.expected - expected), credits: others };
  const left = all.flatMap((lapsed) => (lapsed !== found ? lapsed : others.length > 0 ? rest : []));
  bucket.lapsed = unlessEmpty(left);
  return { credits, overrunId: found.overrunId };
}
