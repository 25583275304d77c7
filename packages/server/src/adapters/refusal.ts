import { type ChargeError, type ChargeState, HTTP_ERRORS } from '@chargepool/wire';
import type { Charge } from '../ledger/operations.ts';
import { messageOf, refusalIn } from '../system/ChargeRefusedError.ts';
import { chargeWith } from '../system/charging/chargeWith.ts';
import { forClient, markIfHidden, visibleStates } from '../system/charging/hidden.ts';
import type { Runtime } from '../system/runtime.ts';
import type { Caller, ChargeOptions, ChargeReceipt, Costs } from '../system/types.ts';

/** A refusal with the buckets behind it, which headers and `extensions.cost` describe. */
export interface Refusal {
  readonly ok: false;
  readonly error: ChargeError;
  readonly pools: ChargeState[];
}

/** `consumeCharge` as adapters need it. */
export type AdapterCharge = (
  costs: Costs,
  caller: Caller & Pick<ChargeOptions, 'hold' | 'unsettled'>,
) => Promise<ChargeReceipt | Refusal>;

export function adapterCharge(runtime: Runtime, zeroFailsOn?: Charge['zeroFailsOn']): AdapterCharge {
  return chargeWith<Refusal>(
    runtime,
    (error, states) => ({
      ok: false,
      error: forClient(markIfHidden(runtime.pools, { ...error })),
      pools: visibleStates(runtime.pools, states()),
    }),
    zeroFailsOn,
  );
}

/** The refusal in an error or one of its causes, as a client may see it. */
export function thrownRefusal(error: unknown, depth = 0): ChargeError | undefined {
  if (!(error instanceof Error) || depth > 10) return undefined;
  const own = refusalIn(error);
  return own ? refusalFrom(own) : thrownRefusal(error.cause ?? Object(error).lastError, depth + 1);
}

/** The refusal in a result of `consumeCharge`, or in an error or one of its causes. */
export function refusalFrom(value: unknown, depth = 0): ChargeError | undefined {
  if (typeof value !== 'object' || value === null || depth > 10) return undefined;
  if (value instanceof Error)
    return refusalFrom(refusalIn(value) ?? value.cause ?? Object(value).lastError, depth + 1);
  const { ok: _, ...error } = forClient(value as ChargeError) as ChargeError & { ok?: false };
  return Object.hasOwn(HTTP_ERRORS, error.code) ? error : undefined;
}

/** A refusal as JSON. */
export function refusalJson(error: ChargeError): object {
  return { error: HTTP_ERRORS[error.code], ...error, message: messageOf(error) };
}

/** A refusal that will travel as text. The client counts down once for each text, so no two may read the same. */
export function refusalBody(error: ChargeError): object {
  return { ...refusalJson(error), refusalId: crypto.randomUUID() };
}
