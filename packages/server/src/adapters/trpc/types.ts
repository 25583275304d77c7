import type { ChargeError, ChargeState, Duration } from '@chargepool/wire';
import type {
  TRPCDefaultErrorShape,
  TRPCError,
  TRPCMiddlewareFunction,
  TRPCProcedureType,
} from '@trpc/server';
import type { ChargeReceipt, Costs } from '../../system/types.ts';
import type { Awaitable, Cost, Identify, Note, RefundPolicy } from '../types.ts';

/** The call that is about to be charged. */
export type ProcedureCall<Ctx, Input, Meta = unknown> = {
  ctx: Ctx;
  /** The procedure's `.meta()`. */
  meta?: Meta | undefined;
  /** As parsed by the `.input()` calls before the charge. */
  input: Input;
  path: string;
  type: TRPCProcedureType;
};

/** Options of `charge`. */
export interface TRPCChargeOptions<Ctx, Input, Id extends string = string, Meta = unknown> {
  /** Default: 1, or the amounts given by pool. */
  cost?: Cost<ProcedureCall<Ctx, Input, Meta>, Id>;
  /** Default `'never'`. A stream or subscription succeeds or fails when it ends. */
  refund?: RefundPolicy;
  /** Says that the resolver will settle within this time. Until then the charge shows as `held`. */
  hold?: Duration;
  /** For a journal and for events. Default: the procedure's path. */
  note?: Note<ProcedureCall<Ctx, Input, Meta>>;
  /** Lets a call through uncharged. */
  skip?: (call: ProcedureCall<Ctx, Input, Meta>) => Awaitable<boolean>;
  /** Replaces the `identify` of `createTRPCCharge`. It also gets the call, to charge by something in the input. */
  identify?: (ctx: Ctx, call: ProcedureCall<Ctx, Input, Meta>) => ReturnType<Identify<Ctx, Id>>;
}

type Merged<Ctx, Overrides> = Parameters<
  TRPCMiddlewareFunction<Ctx, unknown, Overrides, object, unknown>
>[0]['ctx'];

/**
 * The same type without its name. A router's type is read by packages that do not depend on this one, and their
 * declarations could not name a type of ours.
 */
type Unnamed<T> = T extends object ? { [Key in keyof T]: Unnamed<T[Key]> } : T;

/** What `createTRPCCharge` returns. */
export interface TRPCCharge<RootCtx, Id extends string = string> {
  /** Middleware that charges one pool, or several all or none. The receipt is `ctx.charge`. */
  charge: <Ctx extends RootCtx, Meta, Overrides, Input>(
    pools: Id | Costs<Id>,
    options?: TRPCChargeOptions<Merged<NoInfer<Ctx>, NoInfer<Overrides>>, NoInfer<Input>, Id, NoInfer<Meta>>,
  ) => TRPCMiddlewareFunction<Ctx, Meta, Overrides, { charge: ChargeReceipt<Id> }, Input>;
  /** The resolver of a free status query. */
  status: (call: { ctx: RootCtx }) => Promise<{ now: number; pools: Unnamed<ChargeState<Id>[]> }>;
  /** Puts a refusal in `error.data.charge`. To compose, call it from your own formatter. */
  errorFormatter: <Shape extends { data: object } = TRPCDefaultErrorShape>(failure: {
    shape: Shape;
    error: TRPCError;
    path?: string | undefined;
  }) => Omit<Shape, 'data'> & {
    data: Shape['data'] & { charge?: Unnamed<ChargeError<Id>>; chargeStarted?: boolean };
  };
  /** For an HTTP adapter's `responseMeta`: adds `Retry-After`, and the headers chosen with `headers`. */
  responseMeta: (response: {
    errors: readonly TRPCError[];
    info?: { calls: readonly { getRawInput: object }[] } | undefined;
  }) => { headers?: Record<string, string> };
}
