import type { Context, MiddlewareHandler } from 'hono';
import type { ChargeMethods, ChargeReceipt, Costs } from '../../system/types.ts';
import { type HttpChargeOptions, httpPolicy } from '../http/httpPolicy.ts';
import { watchResponse } from '../http/watchResponse.ts';
import { withHeaders } from '../http/withHeaders.ts';
import { endingOfThrow } from '../RunningCharge.ts';
import { runtimeOf } from '../runtimeOf.ts';

/**
 * Hono middleware that charges before the route runs. The receipt is `c.get('charge')`.
 *
 * @example
 * app.post('/ask', charge(charges, 'ai', { identify: (c) => c.req.header('x-api-key') }), ask);
 */
export function charge<Id extends string, Payer extends string = string>(
  charges: ChargeMethods<Id, Payer>,
  pools: NoInfer<Id> | Costs<NoInfer<Id>>,
  options?: HttpChargeOptions<Context, NoInfer<Id>, NoInfer<Payer>>,
): MiddlewareHandler<{ Variables: { charge: ChargeReceipt<Id> } }> {
  const policy = httpPolicy(runtimeOf(charges), pools, routeOf, options);
  return async (c, next) => {
    const paid = await policy(c, c.req.raw, c.req.raw.signal);
    if ('refusal' in paid) return c.newResponse(paid.refusal.body, paid.refusal);
    const { work } = paid;
    c.set('charge', work.receipt as unknown as ChargeReceipt<Id>);
    try {
      await next();
    } catch (error) {
      await work.end(endingOfThrow(error));
      return paid.answerTo(error) ?? Promise.reject(error);
    }
    if (c.error) await work.end(endingOfThrow(c.error));
    // Any other status was chosen by the app's own error handler.
    const refusal = c.res.status === 500 && (await paid.answerTo(c.error));
    if (refusal) {
      // Hono would lay the headers of the error page over it.
      c.res = undefined;
      c.res = c.newResponse(refusal.body, refusal);
    }
    const response = withHeaders(await watchResponse(c.res, work, c.req.raw), paid.headers());
    if (response !== c.res) c.res = response;
    return undefined;
  };
}

/** The pattern of the handler that is to come. Middleware is listed among the routes too, for all methods. */
function routeOf({ req }: Context): string {
  const routes = req.matchedRoutes.slice(req.routeIndex);
  return (routes.find(({ method }) => method !== 'ALL') ?? routes.at(-1)!).path;
}
