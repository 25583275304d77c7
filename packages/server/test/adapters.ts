// Every adapter behind a real socket, serving `work` plainly or as a stream. `work` gets the receipt and the signal.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { listen } from '@chargepool/testkit';
import { getRequestListener } from '@hono/node-server';
import { initTRPC } from '@trpc/server';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import { onTestFinished } from 'vitest';
import { charge as expressCharge } from '../src/adapters/express/index.ts';
import { charge as fastifyCharge } from '../src/adapters/fastify/index.ts';
import { charge as honoCharge } from '../src/adapters/hono/index.ts';
import { chargeOf } from '../src/adapters/http/index.ts';
import { createTRPCCharge } from '../src/adapters/trpc/index.ts';

const fromFetch = (handler) => getRequestListener(handler, { overrideGlobalObjects: false });

async function* stream(work) {
  yield 'first';
  yield await work();
}

const webBody = async (streamed, work) =>
  streamed ? Readable.toWeb(Readable.from(stream(work), { objectMode: false })) : work();

function signalOf(response) {
  const controller = new AbortController();
  response.once('close', () => controller.abort());
  return controller.signal;
}

function trpc(type, answer) {
  return (charges, tariffs, streamed, work) => {
    const { charge, errorFormatter } = createTRPCCharge(charges);
    const t = initTRPC.create({ errorFormatter });
    const procedure = tariffs.reduce(
      (chain, [pools, { headers, ...options }]) => chain.use(charge(pools, options)),
      t.procedure,
    );
    const router = t.router({
      run: procedure[type](({ ctx, signal }) => answer(streamed, () => work(ctx.charge, signal))),
    });
    return createHTTPHandler({ router });
  };
}

const BATCH = { path: '/run?batch=1', headers: { 'trpc-accept': 'application/jsonl' } };

export const ADAPTERS = {
  withCharge: {
    serve: (charges, tariffs, streamed, work) =>
      fromFetch(
        tariffs.reduceRight(
          (handler, [pools, options]) => charges.withCharge(pools, handler, options),
          async (request) =>
            new Response(await webBody(streamed, () => work(chargeOf(request), request.signal))),
        ),
      ),
  },
  Hono: {
    serve: (charges, tariffs, streamed, work) =>
      fromFetch(
        new Hono()
          .use(...tariffs.map((tariff) => honoCharge(charges, ...tariff)))
          .all('/', async (c) =>
            c.body(await webBody(streamed, () => work(c.get('charge'), c.req.raw.signal))),
          )
          .onError((_, c) => c.text('failed', 500)).fetch,
      ),
  },
  Express: {
    serve: (charges, tariffs, streamed, work) =>
      express()
        .set('env', 'test')
        .use(...tariffs.map((tariff) => expressCharge(charges, ...tariff)))
        .all('/', async (req, res) => {
          const signal = signalOf(res);
          const run = () => work(chargeOf(req), signal);
          if (streamed) await pipeline(stream(run), res).catch(() => {});
          else res.send(await run());
        }),
  },
  Fastify: {
    async serve(charges, tariffs, streamed, work) {
      const preHandler = tariffs.map((tariff) => fastifyCharge(charges, ...tariff));
      const app = fastify().all('/', { preHandler }, async (request, reply) => {
        const signal = signalOf(reply.raw);
        const run = () => work(request.charge, signal);
        return streamed ? Readable.from(stream(run)) : run();
      });
      await app.ready();
      return app.routing;
    },
  },
  tRPC: { ...BATCH, serve: trpc('query', (streamed, work) => (streamed ? stream(work) : work())) },
  'tRPC, nested': {
    ...BATCH,
    serve: trpc('query', (streamed, work) => ({ answer: streamed ? stream(work) : work() })),
  },
  'tRPC subscription': {
    path: '/run',
    serve: trpc('subscription', async function* (streamed, work) {
      yield* streamed ? stream(work) : [await work()];
    }),
  },
};

/** `tariffs` are the arguments of each charge in front of the handler. */
export async function serve(name, charges, tariffs, streamed, work) {
  const { path = '/', headers, serve } = ADAPTERS[name];
  const server = await listen(await serve(charges, tariffs, streamed, work));
  onTestFinished(server.stop);
  return (init) => fetch(server.url + path, { ...init, headers: { ...headers, ...init?.headers } });
}
