import { readdirSync, readFileSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { extname } from 'node:path';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import { createCharges, type Options } from './charges.ts';
import { createGraphQL } from './graphql.ts';
import { createRouter } from './router.ts';

const DIST = new URL('../../dist/', import.meta.url);
const TYPES: Record<string, string> = { '.js': 'text/javascript', '.css': 'text/css', '.html': 'text/html' };

/** tRPC, GraphQL and the built page, behind one port. */
export function createApp(options: Options): RequestListener {
  const charges = createCharges(options);
  const graphql = createGraphQL(charges);
  const trpc = createHTTPHandler({
    ...createRouter(charges),
    basePath: '/trpc/',
    createContext: ({ req }) => ({ req }),
  });
  const files = new Map(
    readdirSync(new URL('assets', DIST)).map((name) => [`/assets/${name}`, `assets/${name}`]),
  ).set('/', 'index.html');

  return (request, response) => {
    const [path = ''] = (request.url ?? '').split('?');
    if (path.startsWith('/trpc/')) return trpc(request, response);
    if (path === '/graphql') return graphql(request, response);
    const file = files.get(path);
    if (!file) return response.writeHead(404).end('Not found');
    return response
      .writeHead(200, { 'content-type': `${TYPES[extname(file)]}; charset=utf-8` })
      .end(readFileSync(new URL(file, DIST)));
  };
}
