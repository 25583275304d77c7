import type { ChargeState } from '@chargepool/wire';
import { type ExecutionArgs, type ExecutionResult, GraphQLError, type GraphQLSchema, Kind } from 'graphql';
import type { Caller, ChargeMethods, ChargeReceipt, Costs } from '../../system/types.ts';
import { andThen } from '../andThen.ts';
import { callerResolver } from '../callerResolver.ts';
import { type NoteAdder, noteAdder } from '../noteAdder.ts';
import { type Ending, RunningCharge } from '../RunningCharge.ts';
import { skippedReceipt } from '../receipts.ts';
import type { Awaitable } from '../types.ts';
import { Bill, type Terms } from './Bill.ts';
import { chargeEvents } from './chargeEvents.ts';
import type { Figures } from './costExtension.ts';
import type { Part } from './Increments.ts';
import { checkedTerms, type UseChargeOptions } from './options.ts';
import { Payments, whenReturned } from './Payments.ts';
import { offerPlugin, type ReadStatus } from './pluginsOf.ts';
import type { PlanSettings } from './pricing/compilePlan.ts';
import { type PricedOperation, Pricer, planSettings } from './pricing/Pricer.ts';
import { checkedSlicingArguments } from './pricing/sizeLists.ts';
import { unsizedLists } from './pricing/unsizedLists.ts';
import { firstRefusal, unmasked, unmaskedStream } from './refusal.ts';
import { badRequest, isRefusal, refuse, report } from './report.ts';
import { settleAtEnd } from './settleAtEnd.ts';
import { type Sight, sightOf } from './sightOf.ts';
import { watchResolvers, withWatchedFieldResolver } from './watchResolvers.ts';
import { exchangeOf } from './yogaHooks.ts';

export type Result = ExecutionResult | AsyncIterable<ExecutionResult>;
type Execute = (args: ExecutionArgs) => Awaitable<Result>;

/** What an executor gives if the operation was answered without it after all. It then costs nothing. */
export const NOT_EXECUTED: ExecutionResult = {};

/** An operation that may run. */
export interface Admitted {
  readonly bill: Bill;
  readonly caller: Caller;
  readonly receipt: ChargeReceipt;
}

/** What one plugin knows of a schema. */
interface Prices {
  readonly start: Pricer;
  /** A subscription's events have prices of their own if a weight is paid only `once`. */
  readonly events: Pricer;
  readonly sight: Sight;
  isWatched: boolean;
}

/** Prices, charges and settles operations around an executor. It knows no server; the plugins are its wiring. */
export class Operations {
  readonly #charges: ChargeMethods;
  readonly #terms: Terms;
  readonly #settings: PlanSettings;
  readonly #slicingArguments: readonly string[];
  readonly #skip: UseChargeOptions<object>['skip'];
  readonly #callerOf: (context: object) => Awaitable<Caller>;
  readonly #withNote: NoteAdder<object> | undefined;
  readonly #isGateway: boolean;
  readonly #prices = new WeakMap<GraphQLSchema, Prices>();

  /** `heading` is how an error names the plugin. */
  constructor(heading: string, charges: object, options: UseChargeOptions<object>) {
    const terms = checkedTerms(heading, charges, options);
    const { runtime, pool } = terms;
    this.#charges = charges as ChargeMethods;
    this.#terms = terms;
    this.#settings = planSettings(options);
    this.#slicingArguments = checkedSlicingArguments(options.slicingArguments);
    this.#skip = options.skip;
    this.#withNote = noteAdder(runtime, options.note);
    this.#isGateway = options.gateway ?? false;
    this.#callerOf = callerResolver(
      runtime,
      options.identify,
      pool === undefined ? [...runtime.pools.keys()] : [pool],
    );
  }

  /** Reads a schema's prices, and throws on a bad one. */
  pricesOf(schema: GraphQLSchema): Prices {
    const known = this.#prices.get(schema);
    if (known) return known;
    const { pool, settle, runtime } = this.#terms;
    const options = {
      pool,
      knownPools: runtime.pools,
      reporter: runtime.reporter,
      slicingArguments: this.#slicingArguments,
    };
    const start = new Pricer(schema, options, this.#settings);
    const events = start.table.hasOnce
      ? new Pricer(schema, { ...options, isForEvents: true }, this.#settings)
      : start;
    const unsized = unsizedLists(start.table);
    if (unsized) runtime.reporter.mistake(unsized, unsized);
    const sight = settle ? sightOf(schema, this.#isGateway) : 'nothing';
    const prices = { start, events, sight, isWatched: false };
    this.#prices.set(schema, prices);
    return prices;
  }

  /** `tell` hears the figures, and again whenever they change. The caller adds them to the result, with `report`. */
  execute(args: ExecutionArgs, execute: Execute, tell: (figures: Figures) => void): Promise<Result> {
    return this.#admit(args, execute, async (given, { bill, caller, receipt }) => {
      const { terms, requested } = bill;
      const work = new RunningCharge(terms.runtime, receipt, 'never');
      const figures = (actual: Figures['actual'], error?: Figures['error']) => ({
        terms,
        requested,
        actual,
        states: receipt.pools,
        error,
      });
      function pay(actual: Costs): Awaitable<unknown> {
        const settling = new Payments(bill, caller).settle(receipt, actual);
        return work.isWatched ? andThen(settling, () => work.end('finished')) : settling;
      }
      function settle(result: ExecutionResult, ending: Parameters<Bill['read']>[1]): Awaitable<unknown> {
        bill.read(result, ending);
        const actual = bill.actual();
        // A settlement frees the slots. So with slots it waits for resolvers that outlast an error, and the answer does not.
        const returned = work.isWatched ? whenReturned(bill) : undefined;
        if (returned) terms.runtime.reporter.background(returned.then(() => pay(bill.actual())));
        return andThen(returned ? undefined : pay(actual), () => tell(figures(actual, firstRefusal(result))));
      }

      let result: Result;
      try {
        bill.watch(given.contextValue, 'operation');
        result = await execute(bill.withTypeNames(given));
      } catch (error) {
        await settle({}, 'cut');
        throw error;
      }
      if (isIncremental(result)) {
        const { initialResult, subsequentResults } = result;
        const rest = settleAtEnd(unmaskedStream(subsequentResults), bill, work, settle, initialResult);
        const first = report(unmasked(initialResult), figures(requested), false);
        return { initialResult: first, subsequentResults: rest } as ExecutionResult;
      }
      if (isStream(result)) {
        tell(figures(requested));
        return endIfUnread(
          given,
          settleAtEnd(unmaskedStream(result), bill, work, settle),
          work,
          () => 'abandoned',
        );
      }
      const shown = unmasked(result);
      if (result !== NOT_EXECUTED && !isRefusal(result)) return andThen(settle(shown, 'clean'), () => shown);
      if (bill.tally) bill.tally.isClosed = true;
      await work.end('unstarted');
      if (result !== NOT_EXECUTED) tell(figures(null));
      return result;
    });
  }

  subscribe(args: ExecutionArgs, subscribe: Execute): Promise<Result> {
    return this.#admit(args, subscribe, async (given, start) => {
      const { bill, caller, receipt } = start;
      const { terms, requested } = bill;
      const work = new RunningCharge(terms.runtime, receipt, 'never');
      const { events: pricer, sight } = this.pricesOf(given.schema);
      // It has been priced once, so it can be again.
      const events = new Bill(terms, price(pricer, given) as PricedOperation, pricer.table, sight);
      bill.watch(given.contextValue, 'start');
      events.watch(given.contextValue, 'events');
      /** Starting costs the estimate, unless the `subscribe` function has settled for something else. */
      async function end(): Promise<void> {
        if (events.tally) events.tally.isClosed = true;
        await new Payments(bill, caller).settle(receipt, bill.actual());
        await work.end('finished');
      }

      let result: Result;
      try {
        result = await subscribe(events.withTypeNames(given));
      } catch (error) {
        await end();
        throw error;
      }
      if (isStream(result)) {
        const stream = chargeEvents(unmaskedStream(result), events, caller, work, end);
        // What the `subscribe` function has settled for was spent, served or not.
        return endIfUnread(given, stream, work, () =>
          bill.tally?.corrections().size ? 'abandoned' : 'unstarted',
        );
      }
      const wasRefused = isRefusal(result);
      if (wasRefused) await work.end('unstarted');
      else if (terms.refund === 'on-error') bill.refundRoot();
      await end();
      const [shown, actual] = [unmasked(result), wasRefused ? null : bill.actual()];
      return report(
        shown,
        { terms, requested, actual, states: receipt.pools, error: firstRefusal(shown) },
        true,
      );
    });
  }

  /** Prices and charges, then calls `run`; or answers with a refusal; or executes as it is, if there is no bill. */
  async #admit(
    given: ExecutionArgs,
    execute: Execute,
    run: (args: ExecutionArgs, admitted: Admitted) => Promise<Result>,
  ): Promise<Result> {
    const terms = this.#terms;
    const prices = this.pricesOf(given.schema);
    const { start: pricer, sight } = prices;
    if (!prices.isWatched && sight !== 'nothing') watchResolvers(pricer.table);
    prices.isWatched = true;
    const args = withWatchedFieldResolver(given);
    const context = args.contextValue as object;
    let identity: Awaitable<Caller> | undefined;
    const whoPays = () => (identity ??= this.#callerOf(context));
    const readStatus = offerPlugin(context, terms, async () =>
      this.#charges.getChargeStatus(await whoPays()),
    );
    if (this.#skip && (await this.#skip(context))) return this.#unpriced(await execute(args));

    const priced = price(pricer, args);
    // There is no operation to run, and the executor says so best.
    if (priced === undefined) return execute(args);
    if (priced instanceof GraphQLError) return badRequest([priced]);
    if ('errors' in priced) return inExecutorsWords(args, execute, priced.errors);

    const bill = new Bill(terms, priced, pricer.table, sight);
    if (priced.plan.free) {
      const receipt = { ...skippedReceipt(), pools: await this.#statesOfFree(readStatus) };
      return run(args, { bill, caller: {}, receipt });
    }
    const known = whoPays();
    let caller = known instanceof Promise ? await known : known;
    if (this.#withNote) caller = await this.#withNote(caller, context, () => priced.rootFields().join(', '));
    const receipt = await bill.reserve(caller);
    return receipt.ok ? run(args, { bill, caller, receipt }) : refuse(bill, receipt, true);
  }

  /** A skipped operation's resolvers can still be refused. */
  #unpriced(result: Result): Result {
    if (isStream(result)) return unmaskedStream(result);
    const shown = unmasked(result);
    const terms = { ...this.#terms, extensions: false };
    const error = firstRefusal(shown);
    return report(shown, { terms, requested: {}, actual: {}, states: [], error }, error !== undefined);
  }

  /** A free operation has no charge to learn its bucket from. */
  async #statesOfFree(readStatus: ReadStatus): Promise<ChargeState[]> {
    const { pool, extensions } = this.#terms;
    if (pool === undefined || !extensions) return [];
    try {
      return (await readStatus()).pools.filter(({ id }) => id === pool);
    } catch {
      // Introspection answers even when the store is down, or when `identify` turns strangers away.
      return [];
    }
  }
}

/** Ends the work and closes the stream if the host answers without reading it. */
function endIfUnread(
  args: ExecutionArgs,
  stream: AsyncIterableIterator<ExecutionResult>,
  work: RunningCharge,
  ending: () => Ending,
): Result {
  exchangeOf(args)?.drops.push(async () => {
    if (!work.idle) return;
    const ended = work.end(ending());
    // A source that is waiting for its next event may never return.
    stream.return!().catch(() => {});
    await ended;
  });
  return stream;
}

function price(pricer: Pricer, args: ExecutionArgs): ReturnType<Pricer['price']> | GraphQLError {
  try {
    return pricer.price(args.document, args.operationName, args.variableValues);
  } catch (error) {
    if (error instanceof GraphQLError) return error;
    throw error;
  }
}

/**
 * Each server has its own status and wording for a bad variable, so its executor is asked. It gets no fields to run,
 * since one that is more lenient would run them for free.
 */
async function inExecutorsWords(
  args: ExecutionArgs,
  execute: Execute,
  errors: readonly GraphQLError[],
): Promise<Result> {
  const selectionSet = {
    kind: Kind.SELECTION_SET,
    selections: [{ kind: Kind.FIELD, name: { kind: Kind.NAME, value: '__typename' } }],
  } as const;
  const definitions = args.document.definitions.map((node) =>
    node.kind === Kind.OPERATION_DEFINITION ? { ...node, selectionSet } : node,
  );
  const result = await execute({ ...args, document: { kind: Kind.DOCUMENT, definitions } });
  return !isStream(result) && result.errors?.length && !result.data ? result : badRequest(errors);
}

/** graphql 17 gives the first part by itself, where other executors give one stream. */
export function isIncremental(
  result: object,
): result is { initialResult: Part; subsequentResults: AsyncIterable<Part> } {
  return 'subsequentResults' in result;
}

export function isStream(result: object): result is AsyncIterable<ExecutionResult> {
  return Symbol.asyncIterator in result;
}
