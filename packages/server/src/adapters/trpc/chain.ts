import type { ChargeReceipt, Costs } from '../../system/types.ts';

/** The charges that one call has paid so far, with the pools of each. */
export interface Chain {
  readonly call: object;
  readonly receipts: ChargeReceipt[];
  readonly poolIds: string[][];
}

const CHAIN = Symbol.for('chargepool.chain');

/**
 * The chain behind a `ctx.charge`, if it belongs to this call. A resolver that hands its context to a
 * server-side caller has started its work, so a refusal in there must not refund it.
 */
export function chainOf(charge: unknown, call: object): Chain | undefined {
  const chain = (charge as { [CHAIN]?: Chain } | undefined)?.[CHAIN];
  return chain?.call === call ? chain : undefined;
}

/** `ctx.charge`. A number settles the latest charge; amounts by pool go to whichever charge has the pool. */
export function extendChain(
  earlier: Chain | undefined,
  receipt: ChargeReceipt,
  ids: string[],
  call: object,
): ChargeReceipt {
  const chain: Chain = earlier
    ? { call, receipts: [...earlier.receipts, receipt], poolIds: [...earlier.poolIds, ids] }
    : { call, receipts: [receipt], poolIds: [ids] };
  if (!earlier) return Object.assign(receipt, { [CHAIN]: chain });

  async function settle(actual: number | Costs): Promise<void> {
    if (typeof actual !== 'object' || actual === null) return receipt.settle(actual);
    const shares = new Map<ChargeReceipt, Costs>();
    for (const [id, amount] of Object.entries(actual)) {
      const owner = chain.receipts[chain.poolIds.findLastIndex((own) => own.includes(id))] ?? receipt;
      shares.set(owner, { ...shares.get(owner), [id]: amount });
    }
    await Promise.all(Array.from(shares, ([owner, share]) => owner.settle(share)));
  }
  const merged = {
    ok: true as const,
    get pools() {
      return chain.receipts.flatMap(({ pools }) => pools);
    },
    settle,
    refund: async () => void (await Promise.all(chain.receipts.map((paid) => paid.refund()))),
    [CHAIN]: chain,
  };
  return merged;
}
