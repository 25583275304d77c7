import type { AnyTRPCRouter, TRPCProcedureType } from '@trpc/server';
import { PRICE } from '../symbols.ts';

/** One procedure of a price list. */
export interface ProcedurePrice {
  path: string;
  type: TRPCProcedureType;
  /** By pool: the fixed cost, or null where a function decides it. Empty if the procedure is not charged. */
  costs: Record<string, number | null>;
}

interface ProcedureDefinition {
  type: TRPCProcedureType;
  middlewares: { [PRICE]?: ProcedurePrice['costs'] }[];
}

/**
 * Every procedure of a router with what it costs, sorted by path. Lazy routers are loaded.
 *
 * @example
 * const prices = await priceList(appRouter);
 * const free = prices.filter(({ type, costs }) => type === 'mutation' && Object.keys(costs).length === 0);
 */
export async function priceList(router: AnyTRPCRouter): Promise<ProcedurePrice[]> {
  const { lazy, procedures } = router._def;
  // Loading a router removes it from `lazy` and adds those inside it.
  for (let pending = Object.values(lazy); pending.length > 0; pending = Object.values(lazy)) {
    await Promise.all(pending.map((loader) => loader.load()));
  }
  const prices = Object.entries(procedures as Record<string, { _def: ProcedureDefinition }>).map(
    ([path, { _def }]) => {
      const costs = new Map<string, number | null>();
      for (const [id, cost] of _def.middlewares.flatMap((middleware) =>
        Object.entries(middleware[PRICE] ?? {}),
      )) {
        const before = costs.has(id) ? costs.get(id)! : 0;
        costs.set(id, before === null || cost === null ? null : Math.round((before + cost) * 1000) / 1000);
      }
      return { path, type: _def.type, costs: Object.fromEntries(costs) };
    },
  );
  return prices.sort((a, b) => (a.path < b.path ? -1 : 1));
}
