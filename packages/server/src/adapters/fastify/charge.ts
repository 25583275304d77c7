import type { FastifyReply, FastifyRequest } from 'fastify';
import type { ChargeMethods, ChargeReceipt, Costs } from '../../system/types.ts';
import { type HttpChargeOptions, httpPolicy, type PaidRequest } from '../http/httpPolicy.ts';
import { watchNodeResponse } from '../http/watchNodeResponse.ts';
import { thrownRefusal } from '../refusal.ts';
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
export function charge<Id extends string, Payer extends string = string>(
  charges: ChargeMethods<Id, Payer>,
  pools: NoInfer<Id> | Costs<NoInfer<Id>>,
  options?: HttpChargeOptions<FastifyRequest, NoInfer<Id>, NoInfer<Payer>>,
): (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void) => void {
  const policy = httpPolicy(runtimeOf(charges), pools, routeOf, options);
  // In callback style, so that a refused request stops here however slowly `onSend` hooks send the reply.
  return (request, reply, done) => {
    policy(request, request)
      .then((paid) => {
        if ('refusal' in paid) return void reply.send(paid.refusal);
        request.charge = paid.work.receipt;
        reply.headers(paid.headers());
        watchNodeResponse(request.raw.socket, reply.raw, paid.work);
        answerThrownRefusals(reply, paid);
        done();
      })
      .catch(done);
  };
}

/** Fastify sends what a handler throws, and then what the error handler makes of it. A refusal replaces a 500. */
function answerThrownRefusals(reply: FastifyReply, paid: PaidRequest): void {
  const send = reply.send.bind(reply);
  let thrown: unknown;
  reply.send = (payload?: unknown) => {
    const answer = reply.statusCode === 500 && paid.answerTo(thrown);
    thrown = !answer && thrownRefusal(payload) ? payload : undefined;
    if (!answer) return send(payload);
    answer.then(send, send);
    return reply;
  };
}

/** A request that matches no route has no pattern. */
function routeOf({ routeOptions, url }: FastifyRequest): string {
  return routeOptions.url ?? url.split('?', 1)[0]!;
}
