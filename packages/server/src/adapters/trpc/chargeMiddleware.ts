import type { ChargeState } from '@chargepool/wire';
import { TRPCError } from '@trpc/server';
import type { Runtime } from '../../system/runtime.ts';
import type { ChargeReceipt, Costs } from '../../system/types.ts';
import { type ChainedCharge, giveBack, receiptOf } from '../chain.ts';
import { type ChargePolicy, createChargePolicy } from '../createChargePolicy.ts';
import { CHARGE_FIELDS, checkAdapterOptions } from '../optionFields.ts';
import { endingOfThrow } from '../RunningCharge.ts';
import { CALL_CHAIN, PRICE } from '../symbols.ts';
import type { RecentCalls } from './RecentCalls.ts';
import { refusalBehind, refusalError } from './refusalError.ts';
import type { ProcedureCall, TRPCChargeOptions } from './types.ts';
import { watchResult } from './watchResult.ts';

/** The buckets that each call met, for `responseMeta`. A call is known by its `getRawInput`. */
export type SeenStates = WeakMap<object, { pools: ChargeState[] }[]>;

type Result = { ok: true; data: unknown } | { ok: false; error: TRPCError };

interface MiddlewareCall extends ProcedureCall<{ charge?: unknown }, unknown> {
  getRawInput: () => Promise<unknown>;
  signal?: AbortSignal | undefined;
  next(options: { ctx: { charge: ChargeReceipt } }): Promise<Result>;
}

/** The charges that one call has paid so far. It rides on `ctx.charge`. */
interface Chain {
  readonly first: MiddlewareCall;
  readonly links: (ChainedCharge & { middleware: object })[];
}

/** What all the charges of one `createTRPCCharge` have in common. */
interface Shared {
  readonly identify: TRPCChargeOptions<unknown, unknown>['identify'];
  readonly seen: SeenStates | undefined;
  readonly recent: RecentCalls;
}

export function chargeMiddleware(
  runtime: Runtime,
  pools: string | Costs,
  options: TRPCChargeOptions<unknown, unknown>,
  { seen, recent, ...shared }: Shared,
): ((call: MiddlewareCall) => Promise<Result>) & { [PRICE]: ChargePolicy<unknown>['listed'] } {
  checkAdapterOptions(CHARGE_FIELDS, options, 'charge');
  const identify = options.identify || shared.identify;
  const policy = createChargePolicy(
    runtime,
    pools,
    {
      ...options,
      identify: identify && ((call: MiddlewareCall) => identify(call.ctx, call)),
    },
    ({ path }) => path,
  );
  const poolIds = Object.keys(policy.listed);

  async function middleware(call: MiddlewareCall): Promise<Result> {
    const { first, links: earlier } = chainOf(call, middleware) ?? { first: call, links: [] };
    const { signal, path } = call;
    const work = await policy.charge(call, signal).catch(async (error) => {
      await giveBack(earlier);
      throw error;
    });
    seen?.set(first.getRawInput, [
      ...(seen.get(first.getRawInput) ?? []),
      'error' in work ? work : work.receipt,
    ]);
    if ('error' in work) {
      await giveBack(earlier);
      throw refusalError(work.error, runtime.reporter, call);
    }
    const links = [...earlier, { work, poolIds, middleware }];
    if (call.type === 'subscription' && signal?.aborted) {
      await giveBack(links);
      throw new TRPCError({ code: 'CLIENT_CLOSED_REQUEST' });
    }

    const charge = Object.assign(receiptOf(links), { [CALL_CHAIN]: { first, links } });
    let isLazy = true;
    const waited = setTimeout(() => (isLazy = false));
    const result = await call.next({ ctx: { charge } });
    clearTimeout(waited);
    if (!result.ok) {
      await work.end(endingOfThrow(result.error));
      const thrown = result.error.code === 'INTERNAL_SERVER_ERROR' && refusalBehind(result.error);
      return thrown ? { ...result, error: refusalError(thrown, runtime.reporter, {}) } : result;
    }

    const { data, drop } = watchResult(result.data, work, isLazy);
    if (drop || options.refund === 'on-error') {
      const input = await first.getRawInput().catch(() => undefined);
      recent.add({ ctx: first.ctx ?? {}, path, input, identity: first, work, drop });
    }
    if (drop === undefined) {
      if (work.isWatched) await work.end('finished');
      return result;
    }
    if (signal?.aborted) drop();
    else signal?.addEventListener('abort', drop, { once: true });
    return { ...result, data };
  }
  return Object.assign(middleware, { [PRICE]: policy.listed });
}

/** Whether this very call has passed a `charge` middleware. */
export function wasCharged({ ctx, path }: { ctx: unknown; path?: string }): boolean {
  const chain: Chain | undefined = Object(Object(ctx).charge)[CALL_CHAIN];
  return (
    chain !== undefined &&
    chain.first.path === path &&
    chain.links.some(({ work }) => work.receipt.pools.length > 0)
  );
}

/**
 * The chain behind `ctx.charge`, if it belongs to this call. A resolver that hands its context to a server-side caller
 * has started its work, so a refusal in there must not refund it.
 */
function chainOf(call: MiddlewareCall, middleware: object): Chain | undefined {
  const chain = (call.ctx?.charge as { [CALL_CHAIN]?: Chain } | undefined)?.[CALL_CHAIN];
  if (chain === undefined || chain.first.getRawInput === call.getRawInput) return chain;
  // A middleware may have replaced `getRawInput`. A procedure that calls itself meets its own middleware again.
  const { first, links } = chain;
  const isSame = first.path === call.path && first.type === call.type && first.signal === call.signal;
  return isSame && !links.some((link) => link.middleware === middleware) ? chain : undefined;
}
