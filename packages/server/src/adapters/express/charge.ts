import type { Request, RequestHandler } from 'express';
import type { ChargeMethods, Costs } from '../../system/types.ts';
import { type HttpChargeOptions, httpTariff } from '../http/httpTariff.ts';
import { watchNodeResponse } from '../http/watchNodeResponse.ts';
import { runtimeOf } from '../runtimeOf.ts';

/**
 * Express middleware that charges before the route runs. The receipt is `res.locals.charge`.
 *
 * @example
 * app.post('/ask', charge(charges, 'ai', { identify: (req) => clientIp(req) }), ask);
 */
export function charge<Id extends string, Payer extends string = string>(
  charges: ChargeMethods<Id, Payer>,
  pools: NoInfer<Id> | Costs<NoInfer<Id>>,
  options?: HttpChargeOptions<Request, NoInfer<Id>, NoInfer<Payer>>,
): RequestHandler {
  const tariff = httpTariff(runtimeOf(charges), pools, options);
  return (req, res, next) => {
    tariff(req, req)
      .then(async (paid) => {
        if ('refusal' in paid) {
          const { refusal } = paid;
          const body = new Uint8Array(await refusal.arrayBuffer());
          // An earlier charge's headers are replaced.
          for (const [name, value] of refusal.headers)
            res[name === 'set-cookie' || name === 'vary' ? 'append' : 'setHeader'](name, value);
          res.status(refusal.status).end(body);
          return;
        }
        res.locals.charge = paid.work.receipt;
        res.set(paid.headers());
        watchNodeResponse(req.socket, res, paid.work);
        next();
      })
      .catch(next);
  };
}
