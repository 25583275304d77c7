import { fetchRequestHandler } from '@trpc/server/adapters/fetch';
import { responseMeta, router } from '../../../../server/router';

function handler(request: Request) {
  return fetchRequestHandler({
    endpoint: '/api/trpc',
    req: request,
    router,
    responseMeta,
  });
}

export { handler as GET, handler as POST };
