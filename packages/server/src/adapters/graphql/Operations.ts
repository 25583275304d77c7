import type { ChargeState } from '@chargepool/wire';
import type { OnExecuteHook, OnSubscribeHook } from '@envelop/core';
import { type ExecutionArgs, type ExecutionResult, GraphQLError, type GraphQLSchema } from 'graphql';
import { skippedReceipt } from '../../system/charging/receipt.ts';
import type { Caller, ChargeMethods, Costs, IssuedReceipt } from '../../system/types.ts';
import { andThen } from '../andThen.ts';
import { identifier } from '../identifier.ts';
import type { Awaitable, Identify } from '../types.ts';
import { Work } from '../Work.ts';
import { watchIterator } from '../watchIterator.ts';
import { Bill, type Terms } from './Bill.ts';
import { isCacheHit } from './cacheHits.ts';
import { chargeEvents } from './chargeEvents.ts';
import { offerStatus, type ReadStatus } from './chargeStatus.ts';
import type { Figures } from './costExtension.ts';
import { Increments, type Part } from './Increments.ts';
import type { Pricer } from './pricing/Pricer.ts';
import { badRequest, isRefusal, refuse, report } from './report.ts';
import { withWatchedFieldResolver } from './Tally.ts';

type Result = ExecutionResult | AsyncIterable<ExecutionResult>;
type Execute = (args: ExecutionArgs) => Awaitable<Result>;

/** An operation that may run. */
interface Paid {
  readonly bill: Bill;
  readonly caller: Caller;
  readonly receipt: IssuedReceipt;
}

/**
 * The hooks that wrap the executor. All charging happens inside that wrapper, so an operation that never reaches
 * the executor costs nothing, and each of several plugins prices the document that it passes on.
 */
export function chargeHooks(
  charges: ChargeMethods,
  terms: Terms,
  { identify, skip }: { identify?: Identify<object>; skip?: (context: object) => Awaitable<boolean> },
  pricerFor: (schema: GraphQLSchema) => Pricer,
): { onExecute: OnExecuteHook<object>; onSubscribe: OnSubscribeHook<object> } {
  const callerOf = identifier(
    terms.runtime,
    identify,
    terms.pool === undefined ? [...terms.runtime.pools.keys()] : [terms.pool],
  );

  /** Prices and charges, then calls `run`; or answers with a refusal; or executes as it is, if there is no bill. */
  async function admit(
    given: ExecutionArgs,
    execute: Execute,
    run: (args: ExecutionArgs, paid: Paid) => Awaitable<Result>,
  ): Promise<Result> {
    const pricer = pricerFor(given.schema);
    const args = withWatchedFieldResolver(given);
    const context = args.contextValue as object;
    let identity: Awaitable<Caller> | undefined;
    const whoPays = () => (identity ??= callerOf(context));
    const readStatus = offerStatus(context, terms, async () => charges.getChargeStatus(await whoPays()));
    if (skip && (await skip(context))) return execute(args);

    const priced = priceOrErrors(pricer, args);
    // There is no operation to run, and the executor says so best.
    if (priced === undefined) return execute(args);
    if ('errors' in priced) return badRequest(priced.errors);

    const bill = new Bill(terms, priced, pricer.table.pools);
    if (priced.plan.free)
      return run(args, {
        bill,
        caller: {},
        receipt: { ...skippedReceipt(), pools: await statesOfFree(readStatus) },
      });
    const known = whoPays();
    const caller = known instanceof Promise ? await known : known;
    const receipt = await bill.reserve(caller);
    return receipt.ok ? run(args, { bill, caller, receipt }) : refuse(bill, receipt, true);
  }

  /** A free operation has no charge to learn its bucket from. */
  async function statesOfFree(readStatus: ReadStatus): Promise<ChargeState[]> {
    if (terms.pool === undefined || !terms.extensions) return [];
    try {
      return (await readStatus()).pools.filter(({ id }) => id === terms.pool);
    } catch {
      // Introspection answers even when the store is down, or when `identify` turns strangers away.
      return [];
    }
  }

  return {
    onExecute({ executeFn, setExecuteFn }) {
      if (isCacheHit(executeFn)) return undefined;
      let figures: Figures | undefined;

      async function run(args: ExecutionArgs, { bill, receipt }: Paid): Promise<Result> {
        const { requested } = bill;
        const work = new Work(terms.runtime, receipt, 'never');
        function settle(actual: Costs | null): Awaitable<unknown> {
          const note = () => (figures = { terms, requested, actual, states: receipt.pools });
          // A result that cost exactly its estimate needs no visit to the store.
          const isExact = actual && !bill.differs(actual);
          if (isExact && !work.isWatched) return note();
          return Promise.resolve(isExact || receipt.settle(actual ?? 0))
            .then(() => work.end('finished'))
            .then(note);
        }
        let result: Result;
        try {
          result = await executeFn(bill.prepare(args));
        } catch (error) {
          await settle(bill.actual({}, false));
          throw error;
        }
        if (isIncremental(result)) {
          const { initialResult, subsequentResults } = result;
          const first = report(
            initialResult,
            { terms, requested, actual: requested, states: receipt.pools },
            false,
          );
          const rest = settleAtEnd(
            subsequentResults,
            bill,
            work,
            async (actual) => settle(actual),
            initialResult,
          );
          return { initialResult: first, subsequentResults: rest } as ExecutionResult;
        }
        if (!isStream(result))
          return andThen(settle(isRefusal(result) ? null : bill.actual(result)), () => result);
        figures = { terms, requested, actual: requested, states: receipt.pools };
        return settleAtEnd(result, bill, work, async (actual) => settle(actual));
      }

      setExecuteFn((args) => admit(args, executeFn, run));
      return {
        onExecuteDone({ result, setResult }) {
          if (figures === undefined) return undefined;
          if (!isStream(result)) return setResult(report(result as ExecutionResult, figures, true));
          let reported: Figures | undefined;
          return {
            // The first part has the estimate, and the last what was paid.
            onNext(part) {
              if (reported !== figures) part.setResult(report(part.result, figures!, false));
              reported = figures;
            },
          };
        },
      };
    },

    onSubscribe({ subscribeFn, setSubscribeFn }) {
      async function run(args: ExecutionArgs, { bill, caller, receipt }: Paid): Promise<Result> {
        const work = new Work(terms.runtime, receipt, 'never');
        let result: Result;
        try {
          result = await subscribeFn(bill.prepare(args));
        } catch (error) {
          await work.end('failed');
          throw error;
        }
        if (isStream(result)) return chargeEvents(result, bill, caller, work);
        const actual = isRefusal(result) ? null : bill.requested;
        await work.end(actual === null ? 'unstarted' : 'failed');
        return report(result, { terms, requested: bill.requested, actual, states: receipt.pools }, true);
      }
      setSubscribeFn((args) => admit(args, subscribeFn, run));
    },
  };
}

/** Settles an incremental result before its last part is delivered, or as soon as it is dropped. */
function settleAtEnd(
  stream: AsyncIterable<Part>,
  bill: Bill,
  work: Work,
  settle: (actual: Costs) => Promise<unknown>,
  first?: Part,
): AsyncIterableIterator<Part> {
  const parts = new Increments(bill.addedKey);
  if (first) parts.add(first);
  work.idle = true;
  let settling: Promise<unknown> | undefined;
  const end = (whole: boolean) => (settling ??= settle(bill.actual(parts.result, whole && !parts.failed)));
  const watched = watchIterator(
    stream[Symbol.asyncIterator](),
    () => end(false),
    async (part) => {
      parts.add(part);
      if (part.hasNext === false) await end(true);
      return part;
    },
  );
  return {
    ...watched,
    next() {
      work.idle = false;
      return watched.next();
    },
    // The executor's own `return` may wait for a part that never comes.
    return() {
      bill.terms.runtime.reporter.background(end(false));
      return watched.return!();
    },
  };
}

function priceOrErrors(pricer: Pricer, args: ExecutionArgs): ReturnType<Pricer['price']> {
  try {
    return pricer.price(args.document, args.operationName, args.variableValues);
  } catch (error) {
    if (error instanceof GraphQLError) return { errors: [error] };
    throw error;
  }
}

/** graphql 17 gives the first part by itself, where other executors give one stream. */
function isIncremental(
  result: object,
): result is { initialResult: Part; subsequentResults: AsyncIterable<Part> } {
  return 'subsequentResults' in result;
}

function isStream(result: object): result is AsyncIterable<ExecutionResult> {
  return Symbol.asyncIterator in result;
}
