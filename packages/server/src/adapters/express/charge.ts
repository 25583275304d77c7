import type { Request, RequestHandler } from 'express';
import type { ChargeMethods, Costs } from '../../system/types.ts';
import { type HttpChargeOptions, httpPolicy } from '../http/httpPolicy.ts';
import { watchNodeResponse } from '../http/watchNodeResponse.ts';
import { runtimeOf } from '../runtimeOf.ts';
import { answerThrownRefusals, sendRefusal } from './refusals.ts';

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
  const policy = httpPolicy(runtimeOf(charges), pools, routeOf, options);
  return (req, res, next) => {
    policy(req, req)
      .then(async (paid) => {
        if ('refusal' in paid) return sendRefusal(res, paid.refusal);
        res.locals.charge = paid.work.receipt;
        res.set(paid.headers());
        watchNodeResponse(req.socket, res, paid.work);
        answerThrownRefusals(req, paid);
        next();
      })
      .catch(next);
  };
}

/** Express knows the pattern only inside a route, and never that of the path which a router is mounted on. */
function routeOf({ baseUrl, route, path }: Request): string {
  return baseUrl + (route?.path ?? path);
}
