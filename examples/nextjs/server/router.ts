import { createTRPCCharge } from '@chargepool/server/trpc';
import { initTRPC } from '@trpc/server';
import { charges, identify } from './charges';

type Context = { request: Request };

const adapter = createTRPCCharge(charges, { identify: (ctx: Context) => identify(ctx.request) });
const t = initTRPC.context<Context>().create({ errorFormatter: adapter.errorFormatter });

export const { responseMeta } = adapter;
export const router = t.router({
  roll: t.procedure.use(adapter.charge('ai')).mutation(() => 1 + Math.floor(Math.random() * 6)),
  charges: t.procedure.query(adapter.status),
});
export type AppRouter = typeof router;
