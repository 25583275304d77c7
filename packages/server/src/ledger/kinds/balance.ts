import { addSpent } from '../amount.ts';
import type { Algorithm } from '../types.ts';

/** Money that was paid for: all grant and no recharge. Refunds come back as grants. */
export const balance: Algorithm = {
  advance() {},
  used: (bucket) => bucket.spent,
  spend(bucket, _limits, amount) {
    bucket.spent = addSpent(bucket.spent, amount);
  },
  refund() {},
  nextRechargeAt: () => Infinity,
  timeOfUsed: () => Infinity,
};
