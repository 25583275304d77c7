import {
  type ClientChargeError,
  getChargeError,
  type Worded,
  type WordingOptions,
} from './getChargeError.ts';
import type { PoolIdOf } from './PoolIdOf.ts';

/**
 * Like `onOutOfCharge`, for every refusal: also those that buying credits or a plan would cure, and an outage.
 *
 * @example
 * onError: onRefused((e) => (e.reason === 'no-credit' ? offerCredits() : toast(e.message)), showError)
 */
export function onRefused<Failure = unknown, Rest extends unknown[] = unknown[]>(
  handler: NoInfer<(refusal: ClientChargeError<PoolIdOf<Failure>> & Worded, ...rest: Rest) => unknown>,
  otherwise?: NoInfer<(error: Failure, ...rest: Rest) => unknown>,
  options?: WordingOptions,
): (error: Failure, ...rest: Rest) => unknown {
  return (error, ...rest) => {
    const refusal = getChargeError(error, options);
    return refusal ? handler(refusal, ...rest) : otherwise?.(error, ...rest);
  };
}
