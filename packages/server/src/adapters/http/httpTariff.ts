import { type ChargeError, HTTP_ERRORS } from '@chargepool/wire';
import { messageOf } from '../../system/ChargeRefusedError.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { ChargeReceipt, Costs } from '../../system/types.ts';
import { checkOptions } from '../checkOptions.ts';
import { createTariff } from '../createTariff.ts';
import { chargeHeaders, HTTP_STATUS, headerFormats } from '../headers.ts';
import type { Awaitable, Cost, HeaderFormat, Identify, RefundPolicy } from '../types.ts';
import { withHeaders } from './withHeaders.ts';

/** Options of `withCharge` and of the Express, Fastify and Hono middleware. `Req` is the framework's request. */
export interface HttpChargeOptions<Req = Request, Id extends string = string> {
  /** Who pays. Without it, all callers share one bucket. */
  identify?: Identify<Req, Id>;
  /** Default: 1, or the amounts given by pool. To read a fetch request's body here, clone the request. */
  cost?: Cost<Req, Id>;
  /** Lets a request through uncharged. */
  skip?: (request: Req) => Awaitable<boolean>;
  /** An error is a thrown one, or a status of 400 or more. Default `'never'`. */
  refund?: RefundPolicy;
  /** Rate limit headers to send. Default: none but `Retry-After`. */
  headers?: HeaderFormat | readonly HeaderFormat[];
  /** Answers a refusal in place of the standard JSON. The charge's headers are added where it sets none. */
  onRefused?: (error: ChargeError<Id>, request: Req) => Awaitable<Response>;
}

/** A request that may go on. */
export interface Admission {
  readonly receipt: ChargeReceipt;
  /** For the response; call it once the handler is done, where the framework allows. */
  headers(): Record<string, string>;
  /** Applies the refund policy. */
  finish(failed: boolean): Promise<void>;
}

/** All that the HTTP adapters share: it charges a request, and admits it or gives the Response that refuses it. */
export function httpTariff<Req, Id extends string>(
  runtime: Runtime,
  target: Id | Costs<Id>,
  typedOptions: HttpChargeOptions<Req, Id> = {},
): (request: Req) => Promise<Admission | { refusal: Response }> {
  const options = typedOptions as HttpChargeOptions<Req>;
  checkOptions('charge', options, ['identify', 'cost', 'skip', 'refund', 'headers', 'onRefused']);
  const tariff = createTariff(runtime, target, options);
  const formats = headerFormats(options.headers);

  return async (request) => {
    const result = await tariff.charge(request);
    if (!result.ok) {
      const response = (await options.onRefused?.(result.error, request)) ?? refusalResponse(result.error);
      return {
        refusal: withHeaders(response, chargeHeaders(formats, result.pools, runtime.now(), result.error)),
      };
    }
    return {
      receipt: result,
      headers: () => chargeHeaders(formats, result.pools, runtime.now()),
      finish: (failed) => tariff.finish(result, failed),
    };
  };
}

export function refusalResponse(error: ChargeError): Response {
  const body = { error: HTTP_ERRORS[error.code], ...error, message: messageOf(error) };
  const headers = { 'Cache-Control': 'no-store', ...chargeHeaders([], [], 0, error) };
  return Response.json(body, { status: HTTP_STATUS[error.code], headers });
}
