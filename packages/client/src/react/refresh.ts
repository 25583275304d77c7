import { hashKey, type QueryClient, type QueryKey } from '@tanstack/react-query';
import { getChargeError } from '../getChargeError.ts';
import { tellOtherTabs } from '../otherTabs.ts';

/** The status queries of each client, by hash, and whether each is about to be fetched again. */
const followed = new WeakMap<QueryClient, Map<string, { queryKey: QueryKey; due: boolean }>>();

/**
 * Keeps a status query up to date after any mutation, a charged query and a refusal, in this tab or another. It does so
 * for as long as the client has the query, because spending goes on while no meter is mounted.
 */
export function follow(client: QueryClient, queryKey: QueryKey): void {
  if (!followed.has(client)) {
    const queries = new Map<string, { queryKey: QueryKey; due: boolean }>();
    followed.set(client, queries);
    const refreshAll = () => {
      for (const { queryKey } of queries.values()) refresh(client, queryKey);
    };
    client.getMutationCache().subscribe((event) => {
      if (event.type === 'updated' && hasEnded(event.action)) refreshAll();
    });
    client.getQueryCache().subscribe((event) => {
      if (event.type !== 'updated' || !hasEnded(event.action) || queries.has(hashKey(event.query.queryKey)))
        return;
      if (event.query.meta?.charged || getChargeError(Object(event.action).error)) refreshAll();
    });
  }
  const queries = followed.get(client)!;
  const hash = hashKey(queryKey);
  if (!queries.has(hash)) queries.set(hash, { queryKey, due: false });
}

/** `setQueryData` is a success too, but costs nothing. */
function hasEnded(action: { type: string; manual?: boolean | undefined }): boolean {
  return /^(success|error|failed)$/.test(action.type) && !action.manual;
}

/** For when something may have been spent. Other tabs with this query hear of it too. */
export function refresh(client: QueryClient, queryKey: QueryKey): void {
  tellOtherTabs(hashKey(queryKey));
  void reread(client, queryKey);
}

/** Many calls at once make one request. */
export async function reread(client: QueryClient, queryKey: QueryKey): Promise<void> {
  const own = followed.get(client)?.get(hashKey(queryKey));
  if (!own || own.due) return;
  own.due = true;
  const filter = { queryKey, exact: true };
  const query = client.getQueryCache().find(filter);
  // A read that is under way may be from before the spending. Cancelling it would reject whoever awaits it.
  await (query?.state.fetchStatus === 'fetching' && query.promise?.catch(() => {}));
  own.due = false;
  await client.invalidateQueries(filter, { cancelRefetch: false });
}
