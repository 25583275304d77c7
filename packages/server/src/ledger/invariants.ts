import { MAX_BALANCE } from './amount.ts';
import { type Cover, reservedBy } from './holds/cover.ts';
import { type Bucket, isAllowance } from './kinds/states.ts';
import { totalOf } from './lots.ts';

/** Throws, so that the step writes nothing. */
export function assertSound(bucket: Bucket, poolId: string): void {
  const fault = faultIn(bucket);
  if (fault) throw new Error(`A step on pool ${JSON.stringify(poolId)} was not stored, because ${fault}.`);
}

/** The invariant that a bucket breaks, if any. A stored value that breaks one counts as damaged. */
export function faultIn(bucket: Bucket): string | undefined {
  const held = bucket.holds?.total ?? 0;
  if (isAllowance(bucket)) {
    if (!isAmount(bucket.spent)) return 'what is spent would be out of range';
    if (!bucket.cover && !bucket.pastCovers && held === 0) return undefined;
    const { cover, pastCovers } = bucket;
    if (cover && !(isSoundCover(cover) && (pastCovers?.every(isSoundCover) ?? true)))
      return 'more would be covered than is held';
    const heldBefore = pastCovers?.reduce((sum, past) => sum + past.held, 0) ?? 0;
    if (cover && held > 0 && cover.held + heldBefore === held) return undefined;
    return 'its holds would not add up';
  }
  if (bucket.kind !== 'balance') return undefined;
  if (!isAmount(bucket.credits)) return 'its credits would be out of range';
  if (totalOf(bucket.expiring) > Math.max(0, bucket.credits)) return 'more credits would expire than it has';
  return held === (bucket.reserves?.own ?? 0) ? undefined : 'its holds would not add up';
}

function isAmount(amount: number): boolean {
  return Math.abs(amount) <= MAX_BALANCE && Number.isInteger(amount);
}

function isSoundCover(cover: Cover): boolean {
  const { covered, granted, recharged, coveredAtFirst } = cover;
  return Math.min(reservedBy(cover), covered - granted, granted, recharged, coveredAtFirst) >= 0;
}
