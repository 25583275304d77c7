import type { ChargeState } from '@chargepool/wire';
import type { Runtime } from '../../system/runtime.ts';
import type { ChargeReceipt, Costs } from '../../system/types.ts';
import { checkOptions } from '../checkOptions.ts';
import { createTariff } from '../createTariff.ts';
import { type Chain, chainOf, extendChain } from './chain.ts';
import { PRICE } from './priceList.ts';
import { toTRPCError } from './toTRPCError.ts';
import type { ProcedureCall, TRPCChargeOptions } from './types.ts';
import { watchStream } from './watchStream.ts';

/** The buckets that each call met, for `responseMeta`. A call is known by its `getRawInput`. */
export type Ledger = WeakMap<object, { pools: ChargeState[] }[]>;

type Result = { ok: true; data: unknown } | { ok: false };

interface MiddlewareCall extends ProcedureCall<{ charge?: unknown }, unknown> {
  getRawInput: object;
  next(options: { ctx: { charge: ChargeReceipt } }): Promise<Result>;
}

export function chargeMiddleware(
  runtime: Runtime,
  pools: string | Costs,
  options: TRPCChargeOptions<unknown, unknown> &
    Required<Pick<TRPCChargeOptions<unknown, unknown>, 'identify'>>,
  ledger: Ledger | undefined,
): (call: MiddlewareCall) => Promise<Result> {
  checkOptions('charge', options, ['cost', 'refund', 'skip', 'identify']);
  const identify = (call: MiddlewareCall) => options.identify(call.ctx, call);
  const tariff = createTariff(runtime, pools, { ...options, identify });
  const poolIds = Object.keys(tariff.listed);

  async function middleware(call: MiddlewareCall): Promise<Result> {
    const earlier: Chain | undefined = chainOf(call.ctx?.charge, call.getRawInput);
    const receipt = await tariff.charge(call);
    ledger?.set(call.getRawInput, [...(ledger.get(call.getRawInput) ?? []), receipt]);
    if (!receipt.ok) {
      await Promise.all(earlier?.receipts.map((paid) => paid.refund()) ?? []);
      throw toTRPCError(receipt.error);
    }

    const charge = extendChain(earlier, receipt, poolIds, call.getRawInput);
    const result = await call.next({ ctx: { charge } });
    if (tariff.refund === 'never') return result;
    const finish = (failed: boolean) => tariff.finish(receipt, failed);
    const stream = result.ok ? watchStream(result.data, finish) : undefined;
    if (stream) return { ...result, data: stream } as Result;
    await finish(!result.ok);
    return result;
  }
  return Object.assign(middleware, { [PRICE]: tariff.listed });
}
