import type { FastifyReply, FastifyRequest } from 'fastify';
import type { ChargeMethods, Costs, IssuedReceipt } from '../../system/types.ts';
import { type HttpChargeOptions, httpTariff } from '../http/httpTariff.ts';
import { watchNodeResponse } from '../http/watchNodeResponse.ts';
import { runtimeOf } from '../runtimeOf.ts';

declare module 'fastify' {
  interface FastifyRequest {
    /** The receipt, on routes with a `charge` hook. */
    charge?: IssuedReceipt;
  }
}

/**
 * A Fastify hook that charges before the route runs. The receipt is `request.charge`.
 *
 * @example
 * app.post('/ask', { preHandler: charge(charges, 'ai', { identify: (request) => request.ip }) }, ask);
 */
export function charge<Id extends string, Payer extends string = string>(
  charges: ChargeMethods<Id, Payer>,
  pools: NoInfer<Id> | Costs<NoInfer<Id>>,
  options?: HttpChargeOptions<FastifyRequest, NoInfer<Id>, NoInfer<Payer>>,
): (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void) => void {
  const tariff = httpTariff(runtimeOf(charges), pools, options);
  // In callback style, so that a refused request stops here however slowly `onSend` hooks send the reply.
  return (request, reply, done) => {
    tariff(request, request)
      .then((paid) => {
        if ('refusal' in paid) return void reply.send(paid.refusal);
        request.charge = paid.work.receipt;
        reply.headers(paid.headers());
        watchNodeResponse(request.raw.socket, reply.raw, paid.work);
        done();
      })
      .catch(done);
  };
}
