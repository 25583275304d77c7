import type { ApolloServerPlugin, GraphQLRequestListener, GraphQLResponse } from '@apollo/server';
import type { ExecutionResult, GraphQLError } from 'graphql';
import type { ChargeMethods } from '../../system/types.ts';
import type { Figures } from '../graphql/costExtension.ts';
import { isIncremental, NOT_EXECUTED, Operations, type Result } from '../graphql/Operations.ts';
import type { UseChargeOptions } from '../graphql/options.ts';
import { report } from '../graphql/report.ts';
import { FIELD_RESOLVER } from '../graphql/watchResolvers.ts';

/**
 * An Apollo Server plugin that prices, charges and settles as `useCharge` does. List it after a response cache.
 *
 * @example
 * new ApolloServer<Context>({ schema, plugins: [chargePlugin(charges, { pool: 'api', identify: (ctx: Context) => ctx.user?.id })] });
 */
export function chargePlugin<
  Id extends string,
  Context extends object = object,
  Payer extends string = string,
>(
  charges: ChargeMethods<Id, Payer>,
  options: UseChargeOptions<Context, NoInfer<Id>, NoInfer<Payer>> = {},
): ApolloServerPlugin<Context> {
  const operations = new Operations('chargePlugin', charges, options as UseChargeOptions<object>);
  return {
    async serverWillStart({ schema }) {
      operations.pricersOf(schema);
    },
    requestDidStart: async () => listenerOf(operations),
    async unexpectedErrorProcessingRequest({ requestContext }) {
      for (const end of unanswered.get(requestContext) ?? []) await end();
    },
  };
}

/** How to end the operations of a request that will send no response. */
const unanswered = new WeakMap<object, (() => Promise<unknown>)[]>();

/** Apollo lets no plugin wrap its executor. So the one given to `execute` waits until Apollo has the response. */
function listenerOf<Context extends object>(operations: Operations): GraphQLRequestListener<Context> {
  let finish: ((result: Result) => void) | undefined;
  let settled: Promise<Result>;
  let figures: Figures | undefined;
  let hasExecuted = false;

  function endWithoutResult(): Promise<unknown> {
    finish!(hasExecuted ? {} : NOT_EXECUTED);
    return settled;
  }

  return {
    responseForOperation(requestContext) {
      const { schema, document, request, contextValue, response } = requestContext;
      const args = {
        schema,
        document,
        contextValue,
        operationName: request.operationName,
        variableValues: request.variables,
      };
      return new Promise((answer, reject) => {
        const execute = () =>
          new Promise<Result>((resolve) => {
            finish = resolve;
            unanswered.set(requestContext, [...(unanswered.get(requestContext) ?? []), endWithoutResult]);
            answer(null);
          });
        settled = operations.execute(args, execute, (latest) => (figures = latest));
        settled.then((result) => finish || answer(responseOf(result as ExecutionResult, response)), reject);
      });
    },

    async executionDidStart({ contextValue }) {
      hasExecuted = true;
      // Apollo leaves its `fieldResolver` option on the context after this hook, if a plugin has `willResolveField`.
      Object.defineProperty(contextValue, FIELD_RESOLVER, {
        configurable: true,
        get() {
          const key = Object.getOwnPropertySymbols(this).find(
            ({ description }) => description === 'apolloServerUserFieldResolver',
          );
          return Object.defineProperty(this, FIELD_RESOLVER, { value: key && this[key] })[FIELD_RESOLVER];
        },
      });
      return { willResolveField() {} };
    },

    async willSendResponse({ response, errors: thrown }) {
      const { body } = response;
      if (!finish) return;
      if (!hasExecuted) return void (await endWithoutResult());
      if (body.kind === 'incremental') {
        finish(body as never);
        const result = await settled;
        if (isIncremental(result)) Object.assign(body, result);
        return;
      }
      // Apollo has formatted the errors already. Those that turn out to be refusals are replaced.
      const { errors: formatted, ...rest } = body.singleResult;
      const errors =
        thrown?.length === formatted?.length ? thrown : (formatted as GraphQLError[] | undefined);
      finish({ ...rest, ...(errors && { errors }) } as ExecutionResult);
      const result = (await settled) as ExecutionResult;
      const shown = responseOf(figures ? report(result, figures, true) : result, response, (error, i) =>
        error === errors![i] ? formatted![i]! : error.toJSON(),
      );
      response.body = shown.body;
    },
  };
}

/** Moves `extensions.http` to the response's head. */
function responseOf(
  { errors, extensions: { http, ...extensions } = {}, ...rest }: ExecutionResult,
  { http: head }: Pick<GraphQLResponse, 'http'>,
  format: (error: GraphQLError, index: number) => object = (error) => error.toJSON(),
): GraphQLResponse {
  const { status, headers = {} } = Object(http);
  if (status) head.status = status;
  for (const [name, value] of Object.entries<string>(headers)) head.headers.set(name, value);
  const singleResult = {
    ...(errors && { errors: errors.map(format) }),
    ...rest,
    ...(Object.keys(extensions).length > 0 && { extensions }),
  };
  return { http: head, body: { kind: 'single', singleResult } as GraphQLResponse['body'] };
}
