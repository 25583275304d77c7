import type { ChargeError, ChargeState } from '@chargepool/wire';
import type { TRPCError } from '@trpc/server';
import { show } from '../../show.ts';
import { refusalIn } from '../../system/ChargeRefusedError.ts';
import { visibleStates } from '../../system/charging/hidden.ts';
import { poolOf } from '../../system/config/poolOf.ts';
import type { ChargeMethods, Costs } from '../../system/types.ts';
import { ANYTHING } from '../../validate.ts';
import { callerResolver } from '../callerResolver.ts';
import { chargeHeaders, headerFormats } from '../headers.ts';
import { CALLBACK, checkAdapterOptions } from '../optionFields.ts';
import { runtimeOf } from '../runtimeOf.ts';
import { PRICE } from '../symbols.ts';
import type { HeaderFormat, Identify } from '../types.ts';
import { chargeMiddleware, type SeenStates, wasCharged } from './chargeMiddleware.ts';
import { type Failure, RecentCalls } from './RecentCalls.ts';
import { formatted, refusalBehind, refusalError, withRefusal } from './refusalError.ts';
import type { ProcedureCall, TRPCCharge, TRPCChargeOptions } from './types.ts';

/**
 * Binds a charge system to tRPC.
 *
 * @example
 * const { charge, status, errorFormatter } = createTRPCCharge(charges, { identify: (ctx: Context) => ctx.user?.id });
 * const t = initTRPC.context<Context>().create({ errorFormatter });
 * t.router({ ask: t.procedure.use(charge('ai')).mutation(ask), charges: t.procedure.query(status) });
 */
export function createTRPCCharge<Id extends string, Ctx = object, Payer extends string = string>(
  charges: ChargeMethods<Id, Payer>,
  options: {
    /** Who pays. It gets the context, then the call. Without it, all callers share one bucket. */
    identify?: (
      ctx: Ctx,
      call: ProcedureCall<NoInfer<Ctx>, unknown>,
    ) => ReturnType<Identify<Ctx, NoInfer<Id>, NoInfer<Payer>>>;
    /** Rate limit headers for `responseMeta` to send. Default: none but `Retry-After`. */
    headers?: HeaderFormat | readonly HeaderFormat[];
  } = {},
): TRPCCharge<Ctx, Id> {
  checkAdapterOptions({ identify: CALLBACK, headers: ANYTHING }, options, 'createTRPCCharge');
  const runtime = runtimeOf(charges);
  const formats = headerFormats(options.headers);
  const identify = options.identify as TRPCChargeOptions<unknown, unknown>['identify'];
  const seen: SeenStates | undefined = formats.length > 0 ? new WeakMap() : undefined;

  const recent = new RecentCalls();
  const callerOf = callerResolver(
    runtime,
    identify && ((call: ProcedureCall<unknown, unknown>) => identify(call.ctx, call)),
  );

  /** The pools that `status` shows, and that some `charge` finds its own payer for. */
  const identifiedApart = new Set<string>();

  function checkStatus(call: { ctx: unknown; path?: string }): void {
    const { reporter } = runtime;
    if (wasCharged(call))
      reporter.mistake(
        'charged status',
        `The status query ${show(call.path)} is charged, so it will be refused when the bucket is empty. Build it on a procedure without charge().`,
      );
    for (const id of identifiedApart)
      reporter.mistake(
        `status of ${id}`,
        `status may show the wrong bucket of pool ${show(id)}, because a charge() of it has its own identify. Identify the caller in createTRPCCharge, or give the pool hidden: true.`,
      );
  }

  const adapter = {
    charge(pools: string | Costs, own: TRPCChargeOptions<unknown, unknown> = {}) {
      const middleware = chargeMiddleware(runtime, pools, own, { identify, seen, recent });
      for (const id of own.identify && own.identify !== identify ? Object.keys(middleware[PRICE]) : []) {
        const { hidden, global } = poolOf(runtime.pools, id);
        if (!hidden && !global) identifiedApart.add(id);
      }
      return middleware;
    },

    async status(call: ProcedureCall<unknown, unknown> & { signal?: unknown }) {
      checkStatus(call);
      try {
        return await (charges as unknown as ChargeMethods).getChargeStatus(await callerOf(call));
      } catch (error) {
        const refusal = refusalIn(error);
        throw refusal ? refusalError(refusal, runtime.reporter, call) : error;
      }
    },

    errorFormatter(failure: Failure & { shape: { data: object }; error: TRPCError }) {
      formatted.add(runtime.reporter);
      recent.hear(failure);
      return withRefusal(failure.shape, failure.error, failure.path);
    },

    responseMeta({ errors, info }: Parameters<TRPCCharge<unknown>['responseMeta']>[0]) {
      const refusals = errors.flatMap((error) => refusalBehind(error) ?? []);
      const states = info?.calls
        .flatMap((call) => seen?.get(call.getRawInput) ?? [])
        .flatMap(({ pools }) => pools);
      const headers = chargeHeaders(
        formats,
        emptiest(visibleStates(runtime.pools, states ?? [])),
        runtime.now(),
        longestWait(refusals),
      );
      return Object.keys(headers).length > 0 ? { headers } : {};
    },
  };
  // The generics of `TRPCCharge` only pass the user's types through.
  return adapter as unknown as TRPCCharge<Ctx, Id>;
}

function longestWait(refusals: ChargeError[]): ChargeError | undefined {
  const wait = (error: ChargeError) => ('retryAfterMs' in error ? error.retryAfterMs : -1);
  return refusals.toSorted((a, b) => wait(b) - wait(a))[0];
}

/** The calls of a batch may have charged one pool several times. */
function emptiest(states: ChargeState[]): ChargeState[] {
  const byId = new Map<string, ChargeState>();
  for (const state of states) {
    if (state.current < (byId.get(state.id)?.current ?? Infinity)) byId.set(state.id, state);
  }
  return [...byId.values()];
}
