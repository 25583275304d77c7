import type { ExecutionResult } from 'graphql';
import { visibleStates } from '../../system/charging/hidden.ts';
import { chargeHeaders, statusOf } from '../headers.ts';
import type { Refusal } from '../refusal.ts';
import type { Bill } from './Bill.ts';
import { costExtension, type Figures } from './costExtension.ts';
import { toGraphQLError } from './refusal.ts';

const FIGURES = Symbol.for('chargepool.figures');

type Reported = ExecutionResult & { [FIGURES]?: Figures[]; stringify?: (result: object) => string };

/** A copy of the result with the caller's figures, and those of earlier plugins. The original may be in a cache. */
export function report<Result extends ExecutionResult>(
  result: Result,
  figures: Figures,
  overHttp: boolean,
): Result {
  const { [FIGURES]: earlier, stringify } = result as Reported;
  const all = earlier ? [...earlier, figures] : [figures];
  const error = all.find((own) => own.error)?.error;
  const shown = all.filter(({ terms }) => terms.extensions);
  const formats = overHttp ? all.find(({ terms }) => terms.formats.length > 0)?.terms.formats : undefined;
  if (shown.length === 0 && !formats && !error) return result;

  const extensions = { ...result.extensions };
  if (shown.length > 0) extensions.cost = costExtension(shown);
  if (formats || (error && overHttp)) {
    const states = all.flatMap((own) =>
      own.terms.formats.length > 0 ? visibleStates(own.terms.runtime.pools, own.states) : [],
    );
    const http = extensions.http as { headers?: object } | undefined;
    const headers = {
      ...http?.headers,
      ...chargeHeaders(formats ?? [], states, figures.terms.runtime.now(), error),
    };
    extensions.http = forServer({ ...http, ...(error && { status: statusOf(error) }), headers });
  }
  const copy: Reported = { ...result, extensions };
  if (stringify) copy.stringify = withExtensions(stringify);
  return Object.defineProperty(copy, FIGURES, { value: all }) as Result;
}

/** The result of a refusal. Its body says everything, because a batch or a socket has no status of its own. */
export function refuse(
  { terms, requested }: Bill,
  { error, pools }: Refusal,
  overHttp: boolean,
): ExecutionResult {
  return report(
    { errors: [toGraphQLError(error)] },
    { terms, requested, actual: null, states: pools, error },
    overHttp,
  );
}

/** Whether another plugin has refused the operation, so that nothing ran. */
export function isRefusal(result: object): boolean {
  return (result as Reported)[FIGURES]?.some(({ actual }) => actual === null) ?? false;
}

/** The result for an operation that cannot be priced. */
export function badRequest(errors: NonNullable<ExecutionResult['errors']>): ExecutionResult {
  const result = { errors, extensions: { http: forServer({ status: 400 }) } };
  const nothing = { terms: { formats: [] }, actual: null };
  return Object.defineProperty(result, FIGURES, { value: [nothing] });
}

/** `extensions.http` is for the server. Yoga removes it from a response, but a socket would send it on. */
function forServer(http: object): object {
  return Object.defineProperty(http, 'toJSON', { value: () => undefined });
}

/** graphql-jit's serializer knows `data` and `errors` only. */
function withExtensions(stringify: (result: object) => string): (result: ExecutionResult) => string {
  return ({ extensions, ...rest }) => {
    const text = stringify(rest).trimEnd();
    if (!extensions) return text;
    return `${text.slice(0, -1)}${text.length > 2 ? ',' : ''}"extensions":${JSON.stringify(extensions)}}`;
  };
}
