import type { ChargeError, Duration } from '@chargepool/wire';
import { show } from '../../show.ts';
import { visibleStates } from '../../system/charging/hidden.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { ChargeReceipt, Costs } from '../../system/types.ts';
import { ANYTHING } from '../../validate.ts';
import { type ChainedCharge, giveBack, receiptOf } from '../chain.ts';
import { createChargePolicy } from '../createChargePolicy.ts';
import { chargeHeaders, headerFormats } from '../headers.ts';
import { CALLBACK, CHARGE_FIELDS, checkAdapterOptions } from '../optionFields.ts';
import { type Refusal, thrownRefusal } from '../refusal.ts';
import { REQUEST_CHAIN } from '../symbols.ts';
import type { Awaitable, Cost, HeaderFormat, Identify, Note, RefundPolicy } from '../types.ts';
import { type RequestHeaders, readHeader } from './readHeader.ts';
import { refusalResponse } from './refusalResponse.ts';
import { withHeaders } from './withHeaders.ts';

/** Options of `withCharge` and of the Express, Fastify and Hono middleware. `Req` is the framework's request. */
export interface HttpChargeOptions<Req = Request, Id extends string = string, Payer extends string = string> {
  /** Who pays. Without it, all callers share one bucket. */
  identify?: Identify<Req, Id, Payer>;
  /** Default: 1, or the amounts given by pool. To read a fetch request's body here, clone the request. */
  cost?: Cost<Req, Id>;
  /** Lets a request through uncharged. */
  skip?: (request: Req) => Awaitable<boolean>;
  /** An error is a thrown one, or a status of 400 or more. Default `'never'`. */
  refund?: RefundPolicy;
  /** Says that the handler will settle within this time. Until then the charge shows as `held`. */
  hold?: Duration;
  /** For a journal and for events. Default: the route's pattern, or else the URL's path. */
  note?: Note<Req>;
  /** Rate limit headers to send. Default: none but `Retry-After`. */
  headers?: HeaderFormat | readonly HeaderFormat[];
  /** Answers a refusal in place of the standard JSON. The charge's headers are added where it sets none. */
  onRefused?: (error: ChargeError<Id>, request: Req) => Awaitable<Response>;
}

/** A request that may go on. */
export interface PaidRequest extends ChainedCharge {
  readonly formats: readonly HeaderFormat[];
  /** For the response; call it once the handler is done, where the framework allows. */
  headers(): Record<string, string>;
  /** The answer to what the handler threw. Undefined unless that is a refusal. */
  answerTo(thrown: unknown): Promise<Response> | undefined;
}

/** What the policy needs of a request, whatever the framework calls it. */
export interface Incoming {
  readonly method?: string | undefined;
  readonly headers: RequestHeaders;
}

type Charged = { [REQUEST_CHAIN]?: { chain: PaidRequest[]; open: PaidRequest[] } };

/**
 * All that the HTTP adapters share: it charges a request, or gives the Response that refuses it. A refusal gives back
 * the request's earlier charges, but for those that `isLast` said were followed by the handler.
 */
export function httpPolicy<Req, Id extends string, Payer extends string>(
  runtime: Runtime,
  target: Id | Costs<Id>,
  routeOf: (source: Req) => string,
  typedOptions: HttpChargeOptions<Req, Id, Payer> = {},
  isLast = false,
): (source: Req, request: Incoming, signal?: AbortSignal) => Promise<PaidRequest | { refusal: Response }> {
  const options = typedOptions as HttpChargeOptions<Req>;
  checkAdapterOptions({ ...CHARGE_FIELDS, headers: ANYTHING, onRefused: CALLBACK }, options, 'charge');
  const policy = createChargePolicy(runtime, target, options, routeOf);
  const poolIds = Object.keys(policy.listed);
  const own = headerFormats(options.headers);

  async function answer(
    source: Req,
    { error, pools }: Omit<Refusal, 'ok'>,
    formats: readonly HeaderFormat[],
  ): Promise<Response> {
    const response = (await options.onRefused?.(error, source)) ?? refusalResponse(error);
    // Fastify would send anything else with a status of 200.
    if (typeof response.status !== 'number' || !response.headers)
      throw new TypeError(
        `onRefused must give a Response, or nothing for the standard one, not ${show(response)}.`,
      );
    return withHeaders(response, chargeHeaders(formats, pools, runtime.now(), error));
  }

  return async (source, request, signal) => {
    const { open = [] } = (request as Charged)[REQUEST_CHAIN] ?? {};
    const work = await policy.charge(source, signal, isPreflight(request)).catch(async (error) => {
      await giveBack(open);
      throw error;
    });
    if ('error' in work) {
      await giveBack(open);
      const formats =
        own.length > 0 ? own : (open.findLast((paid) => paid.formats.length > 0)?.formats ?? own);
      return { refusal: await answer(source, work, formats) };
    }
    const states = () => (own.length > 0 ? visibleStates(runtime.pools, work.receipt.pools) : []);
    const paid: PaidRequest = {
      work,
      poolIds,
      formats: own,
      headers: () => chargeHeaders(own, states(), runtime.now()),
      answerTo(thrown) {
        const error = thrownRefusal(thrown);
        return error && answer(source, { error, pools: states() }, own);
      },
    };
    (request as Charged)[REQUEST_CHAIN] = { chain: [...open, paid], open: isLast ? [] : [...open, paid] };
    return paid;
  };
}

/**
 * The receipt of a request inside `withCharge`, or behind the Express, Fastify or Hono middleware (there, of `c.req.raw`).
 * Throws if the request has not been charged.
 *
 * @example
 * await chargeOf(request).settle({ tokens: 350 });
 */
export function chargeOf(request: object): ChargeReceipt {
  const chain = (request as Charged | undefined)?.[REQUEST_CHAIN]?.chain;
  if (!chain)
    throw new TypeError(
      'chargeOf needs the very request that withCharge, or a charge middleware, was given.',
    );
  return receiptOf(chain);
}

/** A browser's preflight has these two headers and never a body. Any other OPTIONS request is charged. */
function isPreflight(request: Incoming): boolean {
  if (request.method !== 'OPTIONS') return false;
  const has = (name: string) => Boolean(readHeader(request.headers, name));
  const hasBody =
    has('content-type') ||
    has('transfer-encoding') ||
    Number(readHeader(request.headers, 'content-length')) > 0;
  return has('origin') && has('access-control-request-method') && !hasBody;
}
