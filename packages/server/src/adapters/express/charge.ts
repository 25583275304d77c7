import type { Request, RequestHandler } from 'express';
import type { ChargeMethods, Costs } from '../../system/types.ts';
import { type HttpChargeOptions, httpTariff } from '../http/httpTariff.ts';
import { runtimeOf } from '../runtimeOf.ts';

/**
 * Express middleware that charges before the route runs. The receipt is `res.locals.charge`.
 *
 * @example
 * app.post('/ask', charge(charges, 'ai', { identify: (req) => clientIp(req) }), ask);
 */
export function charge<Id extends string>(
  charges: ChargeMethods<Id>,
  pools: NoInfer<Id> | Costs<NoInfer<Id>>,
  options?: HttpChargeOptions<Request, NoInfer<Id>>,
): RequestHandler {
  const gate = httpTariff(runtimeOf(charges), pools, options);
  return (req, res, next) => {
    gate(req)
      .then(async (admission) => {
        if ('refusal' in admission) {
          const { refusal } = admission;
          const body = new Uint8Array(await refusal.arrayBuffer());
          for (const [name, value] of refusal.headers) res.append(name, value);
          res.status(refusal.status).end(body);
          return;
        }
        res.locals.charge = admission.receipt;
        res.set(admission.headers());
        // Not on 'close': a client must not earn a refund by hanging up.
        res.once('finish', () => admission.finish(res.statusCode >= 400).catch(next));
        next();
      })
      .catch(next);
  };
}
