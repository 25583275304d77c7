import type { Context, MiddlewareHandler } from 'hono';
import type { ChargeMethods, ChargeReceipt, Costs } from '../../system/types.ts';
import { type HttpChargeOptions, httpTariff } from '../http/httpTariff.ts';
import { withHeaders } from '../http/withHeaders.ts';
import { runtimeOf } from '../runtimeOf.ts';

/**
 * Hono middleware that charges before the route runs. The receipt is `c.get('charge')`.
 *
 * @example
 * app.post('/ask', charge(charges, 'ai', { identify: (c) => c.req.header('x-api-key') }), ask);
 */
export function charge<Id extends string>(
  charges: ChargeMethods<Id>,
  pools: NoInfer<Id> | Costs<NoInfer<Id>>,
  options?: HttpChargeOptions<Context, NoInfer<Id>>,
): MiddlewareHandler<{ Variables: { charge: ChargeReceipt<Id> } }> {
  const gate = httpTariff(runtimeOf(charges), pools, options);
  return async (c, next) => {
    const admission = await gate(c);
    if ('refusal' in admission) return c.newResponse(admission.refusal.body, admission.refusal);
    c.set('charge', admission.receipt as unknown as ChargeReceipt<Id>);
    let failed = true;
    try {
      await next();
      failed = c.error !== undefined || c.res.status >= 400;
    } finally {
      await admission.finish(failed);
    }
    const response = withHeaders(c.res, admission.headers());
    if (response !== c.res) c.res = response;
    return undefined;
  };
}
