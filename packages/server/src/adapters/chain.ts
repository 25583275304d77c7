import { markDelivered } from '../system/charging/receipt.ts';
import type { ChargeReceipt, Costs } from '../system/types.ts';
import { isByName } from '../validate.ts';
import type { RunningCharge } from './RunningCharge.ts';
import { FAILED, REFUNDS_FAILURE } from './symbols.ts';

/** One of the charges that a call has paid on its way to the handler. */
export interface ChainedCharge {
  readonly work: RunningCharge;
  readonly poolIds: readonly string[];
}

/** A later charge has been refused, so the work that these paid for never starts. */
export async function giveBack(chain: readonly ChainedCharge[]): Promise<void> {
  await Promise.all(chain.map(({ work }) => work.end('unstarted')));
}

/** `meterTokens` knows the calls of one request by their receipt, so a chain always has the same one. */
const wholeReceipts = new WeakMap<readonly ChainedCharge[], ChargeReceipt>();

/** One receipt for a chain. A number settles the latest charge; amounts by pool go to whichever charge has the pool. */
export function receiptOf(chain: readonly ChainedCharge[]): ChargeReceipt {
  const latest = chain.at(-1)!.work.receipt;
  if (chain.length === 1) return latest;
  const known = wholeReceipts.get(chain);
  if (known) return known;
  const receipts = chain.map(({ work }) => work.receipt);

  async function settle(actual: number | Costs): Promise<void> {
    const shares = new Map<ChargeReceipt, number | Costs>();
    if (!isByName(actual)) shares.set(latest, actual);
    for (const [id, amount] of shares.size > 0 ? [] : Object.entries(actual)) {
      const owner = chain.findLast(({ poolIds }) => poolIds.includes(id))?.work.receipt ?? latest;
      shares.set(owner, { ...(shares.get(owner) as Costs), [id]: amount });
    }
    try {
      await Promise.all(Array.from(shares, ([owner, share]) => owner.settle(share)));
      await onAll('release')();
    } catch (error) {
      for (const receipt of receipts) markDelivered(receipt);
      throw error;
    }
  }
  const onAll = (method: 'refund' | 'release' | 'renew') => async () =>
    void (await Promise.all(receipts.map((receipt) => receipt[method]())));
  const whole: ChargeReceipt = {
    ok: true,
    chargeId: latest.chargeId,
    get pools() {
      return receipts.flatMap(({ pools }) => pools);
    },
    settle,
    refund: onAll('refund'),
    release: onAll('release'),
    renew: onAll('renew'),
  };
  wholeReceipts.set(chain, whole);
  return Object.defineProperties(whole, {
    [FAILED]: {
      set(hasFailed: boolean) {
        for (const receipt of receipts) Reflect.set(receipt, FAILED, hasFailed);
      },
    },
    [REFUNDS_FAILURE]: { get: () => receipts.every((receipt) => Object(receipt)[REFUNDS_FAILURE]) },
  });
}
