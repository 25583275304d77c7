// What the snippets in the docs import from the Workers runtime.
declare module 'cloudflare:workers' {
  type Stores = typeof import('@chargepool/server/cloudflare') & typeof import('@chargepool/server/sqlite');
  export const env: {
    CHARGES: Parameters<Stores['durableObjectStore']>[0];
    KV: Parameters<Stores['kvStore']>[0];
    DB: Parameters<Stores['d1Store']>[0];
  };
  export function waitUntil(work: Promise<unknown>): void;
}
