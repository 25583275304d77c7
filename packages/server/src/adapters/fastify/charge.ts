import type { FastifyReply, FastifyRequest } from 'fastify';
import type { ChargeMethods, ChargeReceipt, Costs } from '../../system/types.ts';
import { type HttpChargeOptions, httpTariff } from '../http/httpTariff.ts';
import { runtimeOf } from '../runtimeOf.ts';

declare module 'fastify' {
  interface FastifyRequest {
    /** The receipt, on routes with a `charge` hook. */
    charge?: ChargeReceipt;
  }
}

/**
 * A Fastify hook that charges before the route runs. The receipt is `request.charge`.
 *
 * @example
 * app.post('/ask', { preHandler: charge(charges, 'ai', { identify: (request) => request.ip }) }, ask);
 */
export function charge<Id extends string>(
  charges: ChargeMethods<Id>,
  pools: NoInfer<Id> | Costs<NoInfer<Id>>,
  options?: HttpChargeOptions<FastifyRequest, NoInfer<Id>>,
): (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void) => void {
  const gate = httpTariff(runtimeOf(charges), pools, options);
  // In callback style, so that a refused request stops here however slowly `onSend` hooks send the reply.
  return (request, reply, done) => {
    gate(request)
      .then((admission) => {
        if ('refusal' in admission) return void reply.send(admission.refusal);
        request.charge = admission.receipt;
        reply.headers(admission.headers());
        // Not on 'close': a client must not earn a refund by hanging up.
        reply.raw.once('finish', () =>
          admission.finish(reply.statusCode >= 400).catch((error) => request.log.error(error)),
        );
        done();
      })
      .catch(done);
  };
}
