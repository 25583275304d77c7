import type { ErrorRequestHandler, Response as ExpressResponse, Request } from 'express';
import type { PaidRequest } from '../http/httpPolicy.ts';
import { thrownRefusal } from '../refusal.ts';

const paidRequests = new WeakMap<Request, PaidRequest>();
/** The routes and apps that have `noteRefusal`. */
const watched = new WeakSet<object>();

export async function sendRefusal(res: ExpressResponse, refusal: Response): Promise<void> {
  const body = new Uint8Array(await refusal.arrayBuffer());
  // An earlier charge's headers are replaced.
  for (const [name, value] of refusal.headers)
    res[name === 'set-cookie' || name === 'vary' ? 'append' : 'setHeader'](name, value);
  res.status(refusal.status).end(body);
}

/** Middleware never sees what a later handler throws. So an error handler is put at the end of the route, or of the app. */
export function answerThrownRefusals(req: Request, paid: PaidRequest): void {
  paidRequests.set(req, paid);
  const { route, app } = req;
  if (watched.has(route ?? app)) return;
  watched.add(route ?? app);
  if (route === undefined) app.use(noteRefusal);
  else for (const method of Object.keys(route.methods)) route[method.replace('_', '')](noteRefusal);
}

/** The app's own error handlers come first. If they make a 500 of a refusal, the refusal is sent instead. */
const noteRefusal: ErrorRequestHandler = (error, req, res, next) => {
  const paid = paidRequests.get(req);
  if (paid && thrownRefusal(error) && paidRequests.delete(req)) {
    const { end } = res;
    res.end = ((...args: Parameters<typeof end>) => {
      res.end = end;
      if (res.statusCode !== 500 || res.headersSent) return res.end(...args);
      for (const name of ['content-type', 'content-length', 'etag']) res.removeHeader(name);
      res.statusMessage = '';
      paid
        .answerTo(error)!
        .then((refusal) => sendRefusal(res, refusal))
        .catch(() => res.end(...args));
      return res;
    }) as typeof end;
  }
  next(error);
};
