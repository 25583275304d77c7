import type { CostExtension } from '@chargepool/server/graphql';
import { QueryClient } from '@tanstack/react-query';
import { createTRPCClient, httpBatchLink } from '@trpc/client';
import { createTRPCOptionsProxy, type TRPCOptionsProxy } from '@trpc/tanstack-react-query';
import { createContext } from 'react';
import type { AppRouter } from '../server/router.ts';

export type User = 'free' | 'pro';

export interface GraphQLResult {
  data?: unknown;
  errors?: { message: string }[];
  extensions?: { cost?: CostExtension };
}

/** One user's connection. Each has its own cache, so that switching never shows the other's meters. */
export interface Api {
  queryClient: QueryClient;
  trpc: TRPCOptionsProxy<AppRouter>;
  graphql(query: string): Promise<GraphQLResult>;
}

function connectAs(user: User): Api {
  const headers = { 'x-demo-user': `${user}-user` };
  const queryClient = new QueryClient();
  const client = createTRPCClient<AppRouter>({ links: [httpBatchLink({ url: '/trpc', headers })] });
  return {
    queryClient,
    trpc: createTRPCOptionsProxy({ client, queryClient }),
    async graphql(query) {
      const init = {
        method: 'POST',
        headers: { ...headers, 'content-type': 'application/json' },
        body: JSON.stringify({ query }),
      };
      const result: GraphQLResult = await (await fetch('/graphql', init)).json();
      if (result.errors) throw new Error(result.errors[0]?.message, { cause: result });
      return result;
    },
  };
}

export const apis: Record<User, Api> = { free: connectAs('free'), pro: connectAs('pro') };
export const ApiContext: React.Context<Api> = createContext(apis.free);
