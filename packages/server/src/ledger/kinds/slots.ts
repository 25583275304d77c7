import type { Algorithm, Bucket } from '../types.ts';

/** A slot lasts this many leases, so that a renewal that is a little late still finds it. */
const SLOT_LIFE = 1.5;

/**
 * Slots for work that is running. `text` lists `holder,amount,expiry;`, so a release frees its own slots and no others.
 * `spent` is their total, `at` the first expiry and `carry` the last. `ceiling` keeps what the pool had been granted
 * under an earlier algorithm. The holder's number takes the place of a time.
 */
export const leases: Algorithm = {
  advance(bucket, _limits, now) {
    if (now >= bucket.at) rewrite(bucket, (_, expiry) => (expiry > now ? expiry : 0));
  },
  used: (bucket) => bucket.spent,
  spend(bucket, limits, amount, holder, now) {
    const expiry = now + Math.floor(SLOT_LIFE * limits.interval);
    // An amount of 0 renews.
    if (amount === 0) rewrite(bucket, (id, old) => (id === holder ? Math.max(old, expiry) : old));
    else hold(bucket, holder, amount, expiry);
  },
  refund: (bucket, _limits, _amount, holder) => rewrite(bucket, (id, expiry) => (id === holder ? 0 : expiry)),
  nextRechargeAt: (bucket) => bucket.at,
  timeOfUsed: (bucket) => bucket.carry,
};

function hold(bucket: Bucket, holder: number, amount: number, expiry: number): void {
  bucket.text = `${bucket.text ?? ''}${holder},${amount},${expiry};`;
  bucket.at = bucket.spent === 0 ? expiry : Math.min(bucket.at, expiry);
  bucket.spent += amount;
  bucket.carry = Math.max(bucket.carry, expiry);
}

/** Gives each holder a new expiry, and drops those that get 0. */
function rewrite(bucket: Bucket, expiryOf: (holder: number, expiry: number) => number): void {
  const holders = (bucket.text ?? '').matchAll(/(\d+),(\d+),(\d+);/g);
  Object.assign(bucket, { text: '', spent: 0, at: 0, carry: 0 });
  for (const [, holder, amount, old] of holders) {
    const expiry = expiryOf(Number(holder), Number(old));
    if (expiry > 0) hold(bucket, Number(holder), Number(amount), expiry);
  }
}
