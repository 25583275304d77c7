// What the snippets in the docs may use without defining it.
import { type ChargeSystem, createChargeSystem, type PoolConfig } from '@chargepool/server';
import { createTRPCCharge } from '@chargepool/server/trpc';
import { initTRPC } from '@trpc/server';
import type { TRPCOptionsProxy } from '@trpc/tanstack-react-query';

const system: ChargeSystem<'ai' | 'api' | 'budget'> = createChargeSystem({ pools: [] });
const adapter = createTRPCCharge(system, { identify: (ctx: Context) => ctx.user?.id });
const builder = initTRPC.context<Context>().create({ errorFormatter: adapter.errorFormatter });
const router = builder.router({
  ask: builder.procedure.use(adapter.charge('ai')).mutation(() => 'answer'),
  charges: builder.procedure.query(adapter.status),
});

declare global {
  type Context = { user?: { id: string; plan: string } };
  type AppRouter = typeof router;
  const appRouter: AppRouter;
  const charges: typeof system;
  const pools: PoolConfig<'ai' | 'api' | 'budget'>[];
  const t: typeof builder;
  const charge: typeof adapter.charge;
  const errorFormatter: typeof adapter.errorFormatter;
  const trpc: TRPCOptionsProxy<AppRouter>;
  const typeDefs: string;
  const resolvers: Record<string, never>;
  function askModel(): Promise<{ text: string; tokens: number }>;
  function toast(message: string): void;
}
