import { runtimeOf } from '../../adapters/runtimeOf.ts';
import type { Caller, ChargeMethods } from '../../system/types.ts';
import { check, type Fields, FUNCTION, field, required } from '../../validate.ts';
import type { Usage } from '../usage/trackUsage.ts';
import { SCRIPT, STYLE } from './assets.ts';
import { journalCsv, usageCsv } from './csv.ts';
import { html } from './html.ts';
import { Liabilities } from './Liabilities.ts';
import { errorPage } from './layout.ts';
import { overview } from './overview.ts';
import { owedCard } from './owedCard.ts';
import { payerOf } from './payerOf.ts';
import { payerPage } from './payerPage.ts';
import { respond } from './respond.ts';
import { isOutage, link, Problem, type Visit } from './Visit.ts';
import { write } from './write.ts';

/** Options of `createConsole`. */
export interface ConsoleOptions<Id extends string = string> {
  /** Runs on every request. Any other result, or a throw, refuses it. */
  authorize: (request: Request) => 'read' | 'write' | false | Promise<'read' | 'write' | false>;
  /** Who is making a change, such as the agent's email address. The journal and `onAudit` keep its first 200 characters. */
  actor?: ((request: Request) => string | null | undefined | Promise<string | null | undefined>) | undefined;
  /** Its path as the browser sees it, such as `'/admin/charges'`. Default: the root. */
  basePath?: string | undefined;
  /** Its origin as the browser sees it. Needed only over plain HTTP behind a proxy. */
  origin?: string | undefined;
  /** The result of `trackUsage`. Without it there are no charts. */
  usage?: Usage<Id> | undefined;
  /** The caller that an id stands for, so that its real limits are shown. `per` is `'team'` on a team's page. */
  identify?:
    | ((
        subject: string,
        per: string | undefined,
      ) => Caller<NoInfer<Id>> | undefined | Promise<Caller<NoInfer<Id>> | undefined>)
    | undefined;
}

const PAGES = [
  '',
  '/subject',
  '/global',
  '/style.css',
  '/live.js',
  '/report.csv',
  '/journal.csv',
  '/owed',
  '/recount',
];

const optionFields: Fields = {
  authorize: required({ ...FUNCTION, expected: "a function that gives 'read', 'write' or false" }),
  basePath: field(
    "a path such as '/admin/charges'",
    (path: unknown) => typeof path === 'string' && /^(\/[\w.~@%-]+)*\/?$/.test(path),
  ),
  origin: field(
    "an origin such as 'http://admin.internal:8080'",
    (text: unknown) =>
      typeof text === 'string' && /^https?:\/\/[^/?#@\s]+\/?$/i.test(text) && URL.canParse(text),
  ),
  usage: field('the result of trackUsage()', (usage: Usage | null) => typeof usage?.report === 'function'),
  actor: field('a function', (value) => typeof value === 'function'),
  identify: field('a function', (value) => typeof value === 'function'),
};

/**
 * A page for the system's owner: who spends what, with grants, limits and blocks. It needs GET and POST.
 *
 * @example
 * // app/admin/charges/[[...path]]/route.ts
 * const handler = createConsole(charges, { usage, basePath: '/admin/charges', authorize });
 * export { handler as GET, handler as POST };
 */
export function createConsole<Id extends string>(
  charges: Pick<ChargeMethods<Id>, 'getChargeState'>,
  options: ConsoleOptions<NoInfer<Id>>,
): (request: Request) => Promise<Response> {
  const runtime = runtimeOf(charges);
  check(optionFields, options, 'createConsole');
  const { authorize, usage, identify, actor } = options as unknown as ConsoleOptions;
  const basePath = (options.basePath ?? '').replace(/\/$/, '');
  const origin = options.origin && new URL(options.origin).origin;
  const system = charges as unknown as ChargeMethods;
  const liabilities = new Liabilities(system, runtime);

  return async (request) => {
    let access: unknown;
    try {
      access = await authorize(request);
    } catch (cause) {
      runtime.reporter.failure("The console's authorize failed", cause);
    }
    if (access === true)
      runtime.reporter.mistake(
        'authorize',
        "The console's authorize gave true, which refuses. Return 'read' or 'write'.",
      );
    if (access !== 'read' && access !== 'write') return respond('text/plain', 'Forbidden', 403);
    const { pathname, searchParams: query } = new URL(request.url);
    const visit: Visit = {
      charges: system,
      runtime,
      usage,
      identify,
      actor,
      liabilities,
      basePath,
      origin,
      query,
      mayWrite: access === 'write',
    };
    try {
      return await route(visit, request, pageAt(pathname, basePath));
    } catch (error) {
      const { status, message } = problemOf(visit, error);
      return respond('text/html', errorPage(visit, message).markup, status);
    }
  };
}

/** Next.js and proxies may strip the start of `basePath`, so any tail of it counts. */
function pageAt(pathname: string, basePath: string): string | undefined {
  const path = pathname.replace(/\/$/, '');
  for (let tail = basePath; ; tail = tail.replace(/^\/[^/]*/, '')) {
    const page = PAGES.find((name) => path === tail + name);
    if (page !== undefined || tail === '') return page;
  }
}

async function route(visit: Visit, request: Request, path: string | undefined): Promise<Response> {
  const isPayer = path === '/subject' || path === '/global';
  if (request.method === 'POST' && isPayer) return write(visit, request, path === '/global');
  if (request.method !== 'GET' && request.method !== 'HEAD')
    return respond('text/plain', 'Method not allowed', 405, {
      allow: isPayer ? 'GET, HEAD, POST' : 'GET, HEAD',
    });
  if (isPayer)
    return respond('text/html', (await payerPage(visit, await payerOf(visit, path === '/global'))).markup);
  if (path === '') return respond('text/html', (await overview(visit)).markup);
  if (path === '/owed') return respond('text/html', html`${await owedCard(visit)}`.markup);
  if (path === '/recount') {
    await visit.liabilities.read(true);
    return respond('text/plain', '', 303, { location: link(visit, '', Object.fromEntries(visit.query)) });
  }
  if (path === '/style.css') return respond('text/css', STYLE);
  if (path === '/live.js') return respond('text/javascript', SCRIPT);
  if (path === '/report.csv') return usageCsv(visit);
  if (path === '/journal.csv') return journalCsv(visit, await payerOf(visit, !visit.query.has('id')));
  throw new Problem(404, `There is no such page. The console's basePath is "${visit.basePath || '/'}".`);
}

function problemOf({ runtime }: Visit, error: unknown): Problem {
  if (error instanceof Problem) return error;
  if (isOutage(error)) return new Problem(503, 'The store is not answering. Reload in a moment.');
  runtime.reporter.failure('The console failed', error);
  return new Problem(500, "Something failed. The server's log says what.");
}
