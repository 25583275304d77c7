import { hashKey, type QueryClient, type QueryKey } from '@tanstack/react-query';
import { useEffect } from 'react';
import { isOutOfCharge } from '../getChargeError.ts';

const listeners = new Set<() => void>();
/** The status queries of each client that are about to be fetched again, so that many meters make one request. */
const scheduled = new WeakMap<QueryClient, Set<string>>();

/** Tells every status hook of a refusal that React Query did not see. */
export function announceSpending(): void {
  for (const listener of listeners) listener();
}

/** Fetches a status query again after any mutation has ended, and after any refusal. */
export function useRefreshOnSpending(client: QueryClient, queryKey: QueryKey): void {
  const hash = hashKey(queryKey);
  // biome-ignore lint/correctness/useExhaustiveDependencies: the hash stands for the key, which is new at each render
  useEffect(() => {
    const pending = scheduled.get(client) ?? new Set();
    scheduled.set(client, pending);
    async function refresh(): Promise<void> {
      if (pending.has(hash)) return;
      pending.add(hash);
      // A read that is under way may be from before the spending, and invalidating would not restart a first one.
      await client.cancelQueries({ queryKey, exact: true });
      pending.delete(hash);
      await client.invalidateQueries({ queryKey, exact: true });
    }

    const stopMutations = client.getMutationCache().subscribe((event) => {
      if (event.type === 'updated' && /^(success|error|failed)$/.test(event.action.type)) void refresh();
    });
    const stopQueries = client.getQueryCache().subscribe((event) => {
      if (event.type !== 'updated' || !('error' in event.action) || hashKey(event.query.queryKey) === hash)
        return;
      if (isOutOfCharge(event.action.error)) void refresh();
    });
    listeners.add(refresh);
    return () => {
      stopMutations();
      stopQueries();
      listeners.delete(refresh);
    };
  }, [client, hash]);
}
