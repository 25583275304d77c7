import { hashKey, type QueryClient, type QueryKey } from '@tanstack/react-query';
import { getChargeError } from '../getChargeError.ts';

/** The status queries of each client, by hash, and whether each is about to be fetched again. */
const followed = new WeakMap<QueryClient, Map<string, { queryKey: QueryKey; due: boolean }>>();

/** Mounted meters, which hear of refusals that React Query did not see. */
export const listeners: Set<() => void> = new Set();

/**
 * Keeps a status query up to date after any mutation and any refusal. It does so for as long as the client has the
 * query, because spending goes on while no meter is mounted.
 */
export function follow(client: QueryClient, queryKey: QueryKey): void {
  if (!followed.has(client)) {
    const queries = new Map<string, { queryKey: QueryKey; due: boolean }>();
    followed.set(client, queries);
    const refreshAll = () => {
      for (const [hash, { queryKey }] of queries) void refresh(client, queryKey, hash);
    };
    client.getMutationCache().subscribe((event) => {
      if (event.type === 'updated' && /^(success|error|failed)$/.test(event.action.type)) refreshAll();
    });
    client.getQueryCache().subscribe((event) => {
      if (
        event.type !== 'updated' ||
        !('error' in event.action) ||
        queries.has(hashKey(event.query.queryKey))
      )
        return;
      if (getChargeError(event.action.error)) refreshAll();
    });
  }
  const queries = followed.get(client)!;
  const hash = hashKey(queryKey);
  if (!queries.has(hash)) queries.set(hash, { queryKey, due: false });
}

/** Many calls at once make one request. */
export async function refresh(
  client: QueryClient,
  queryKey: QueryKey,
  hash: string = hashKey(queryKey),
): Promise<void> {
  const own = followed.get(client)?.get(hash);
  if (!own || own.due) return;
  own.due = true;
  const filter = { queryKey, exact: true };
  const query = client.getQueryCache().find(filter);
  // A read that is under way may be from before the spending. Cancelling it would reject whoever awaits it.
  await (query?.state.fetchStatus === 'fetching' && query.promise?.catch(() => {}));
  own.due = false;
  await client.invalidateQueries(filter, { cancelRefetch: false });
}
