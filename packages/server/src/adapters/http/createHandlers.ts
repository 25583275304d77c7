import { show } from '../../show.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { ChargeMethods, Costs } from '../../system/types.ts';
import { callerResolver } from '../callerResolver.ts';
import { CALLBACK, checkAdapterOptions } from '../optionFields.ts';
import { endingOfThrow } from '../RunningCharge.ts';
import { WRAPPED } from '../symbols.ts';
import type { Awaitable, Identify } from '../types.ts';
import { type HttpChargeOptions, httpPolicy } from './httpPolicy.ts';
import { refusalResponse } from './refusalResponse.ts';
import { watchResponse } from './watchResponse.ts';
import { withHeaders } from './withHeaders.ts';

/** The methods of a system for servers that speak `Request` and `Response`, such as Next.js route handlers. */
export interface ChargeHandlers<Id extends string = string, Payer extends string = string> {
  /**
   * Charges before a handler runs, and answers 429, 400 or 503 if that is refused.
   *
   * @example
   * export const POST = charges.withCharge('ai', async (request) => Response.json(await ask(request)));
   */
  withCharge: <Req extends Request = Request, Rest extends unknown[] = []>(
    pools: Id | Costs<Id>,
    handler: (request: Req, ...rest: Rest) => Awaitable<Response>,
    options?: HttpChargeOptions<Req, Id, Payer>,
  ) => (request: Req, ...rest: Rest) => Promise<Response>;
  /** A handler that answers the caller's `ChargeStatus`. */
  chargeStatusHandler: <Req extends Request = Request>(options?: {
    identify?: Identify<Req, Id, Payer>;
  }) => (request: Req) => Promise<Response>;
  /** A handler that answers `?pools=a,b` with the result of `checkCharges`. */
  checkHandler: <Req extends Request = Request>(options?: {
    identify?: Identify<Req, Id, Payer>;
  }) => (request: Req) => Promise<Response>;
}

const UNCACHED = { 'Cache-Control': 'no-store' };

export function createHandlers(methods: ChargeMethods, runtime: Runtime): ChargeHandlers {
  return {
    withCharge(pools, handler, options) {
      if (typeof handler !== 'function')
        throw new TypeError(`withCharge: the handler must be a function, not ${show(handler)}.`);
      const charge = httpPolicy(runtime, pools, pathOf, options, !(WRAPPED in handler));
      const wrapped: typeof handler = async (request, ...rest) => {
        const paid = await charge(request, request ?? { headers: {} }, request?.signal);
        if ('refusal' in paid) return paid.refusal;
        let response: Response;
        try {
          response = await handler(request, ...rest);
        } catch (error) {
          await paid.work.end(endingOfThrow(error));
          return paid.answerTo(error) ?? Promise.reject(error);
        }
        return withHeaders(await watchResponse(response, paid.work, request), paid.headers());
      };
      return Object.assign(wrapped as (...args: Parameters<typeof handler>) => Promise<Response>, {
        [WRAPPED]: true,
      });
    },

    chargeStatusHandler(options = {}) {
      checkAdapterOptions({ identify: CALLBACK }, options, 'chargeStatusHandler');
      const callerOf = callerResolver(runtime, options.identify);
      return async (request) => answer(methods.getChargeStatus(await callerOf(request)));
    },

    checkHandler(options = {}) {
      checkAdapterOptions({ identify: CALLBACK }, options, 'checkHandler');
      const callerOf = callerResolver(runtime, options.identify);
      return async (request) => {
        const listed = new URL(request.url).searchParams.getAll('pools').flatMap((list) => list.split(','));
        const ids = listed.map((id) => (runtime.pools.has(id) ? id : id.trim())).filter(Boolean);
        if (ids.length === 0) return badRequest('missing_pools', 'Name the pools to check: ?pools=a,b');
        const unknown = ids.find((id) => runtime.pools.get(id)?.hidden ?? true);
        if (unknown !== undefined) return badRequest('unknown_pool', `Unknown pool ${show(unknown)}.`);
        return answer(methods.checkCharges(ids, await callerOf(request)));
      };
    },
  };
}

function pathOf({ url }: Request): string {
  return new URL(url).pathname;
}

async function answer(reading: Promise<unknown>): Promise<Response> {
  try {
    return Response.json(await reading, { headers: UNCACHED });
  } catch (error) {
    return refusalResponse(error);
  }
}

function badRequest(error: string, message: string): Response {
  return Response.json({ error, message }, { status: 400, headers: UNCACHED });
}
