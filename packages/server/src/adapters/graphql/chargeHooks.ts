import type { ChargeState, ChargeStatus } from '@chargepool/wire';
import type { OnExecuteHook, OnSubscribeHook } from '@envelop/core';
import { type ExecutionArgs, type ExecutionResult, GraphQLError, type GraphQLSchema } from 'graphql';
import type { Caller, ChargeMethods, ChargeReceipt } from '../../system/types.ts';
import { andThen } from '../andThen.ts';
import { identifyCaller } from '../identifyCaller.ts';
import { skippedReceipt } from '../skippedReceipt.ts';
import type { Awaitable, Identify } from '../types.ts';
import { Bill, type Terms } from './Bill.ts';
import { chargeEvents } from './chargeEvents.ts';
import { READ_STATUS, type ReadStatus } from './chargeStatus.ts';
import type { Pricer } from './pricing/Pricer.ts';

/** What the execute and subscribe hooks are both given. */
interface Payload {
  args: ExecutionArgs;
  extendContext(extension: object): void;
  setResultAndStopExecution(result: ExecutionResult): void;
}

interface Admission {
  readonly bill: Bill;
  readonly caller: Caller;
  readonly receipt: ChargeReceipt;
  /** Only for a free operation, which has no charge to learn its buckets from. */
  readonly readStatus?: ReadStatus;
}

export function chargeHooks(
  charges: ChargeMethods,
  terms: Terms,
  { identify, skip }: { identify?: Identify<object>; skip?: (context: object) => Awaitable<boolean> },
  pricerFor: (schema: GraphQLSchema) => Pricer,
): { onExecute: OnExecuteHook<object>; onSubscribe: OnSubscribeHook<object> } {
  /** Prices and charges. Gives undefined if the operation was stopped, or runs without a bill. */
  async function admit({
    args,
    extendContext,
    setResultAndStopExecution: stop,
  }: Payload): Promise<Admission | undefined> {
    // The payload's own `context` is missing in early releases of Envelop 5.
    const context = (args.contextValue ?? {}) as object;
    let identity: Awaitable<Caller> | undefined;
    let last: { event: object | undefined; status: Promise<ChargeStatus> } | undefined;
    const whoPays = () => (identity ??= identifyCaller(identify, context));
    const readStatus: ReadStatus = (event) => {
      if (!last || last.event !== event) {
        last = { event, status: Promise.resolve(whoPays()).then(charges.getChargeStatus) };
      }
      return last.status;
    };
    extendContext({ [READ_STATUS]: readStatus });
    if (skip && (await skip(context))) return undefined;

    const pricer = pricerFor(args.schema);
    const priced = priceOrErrors(pricer, args);
    // There is no operation to run, and the executor says so best.
    if (priced === undefined) return undefined;
    if ('errors' in priced)
      return void stop({ errors: priced.errors, extensions: { http: { status: 400 } } });

    const bill = new Bill(terms, priced, pricer.table.pools);
    if (priced.plan.free) return { bill, caller: {}, receipt: skippedReceipt(), readStatus };
    const caller = await whoPays();
    const receipt = await bill.reserve(caller);
    return receipt.ok ? { bill, caller, receipt } : void stop(bill.refuse(receipt, true));
  }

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
    async onExecute(payload) {
      const admission = await admit(payload);
      if (admission === undefined) return undefined;
      const { bill, receipt, readStatus } = admission;
      const { executeFn } = payload;
      let actual = bill.requested;
      let states = receipt.pools;
      async function visitStore(result: ExecutionResult): Promise<ExecutionResult> {
        if (readStatus) {
          states = await statesOfFree(readStatus);
        } else {
          await receipt.settle(actual);
          states = receipt.pools;
        }
        return result;
      }
      // A result that cost exactly its estimate goes on without a promise.
      function settle(result: ExecutionResult): Awaitable<ExecutionResult> {
        if (!isStream(result)) actual = bill.actual(result);
        return readStatus || bill.differs(actual) ? visitStore(result) : result;
      }
      payload.setExecuteFn((args) => andThen(executeFn(bill.prepare(args)), settle));
      return {
        onExecuteDone({ result, setResult }) {
          if (!isStream(result))
            return setResult(bill.report(result as ExecutionResult, actual, states, true));
          let first = true;
          return {
            onNext(part) {
              if (first) part.setResult(bill.report(part.result, actual, states, false));
              first = false;
            },
          };
        },
      };
    },

    async onSubscribe(payload) {
      const admission = await admit(payload);
      if (admission === undefined) return;
      const { bill, caller, receipt } = admission;
      const { subscribeFn } = payload;
      payload.setSubscribeFn(async (args) => {
        const result = await subscribeFn(bill.prepare(args));
        return isStream(result)
          ? chargeEvents(result, bill, caller)
          : bill.report(result, bill.requested, receipt.pools, true);
      });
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

function isStream(result: object): result is AsyncIterable<ExecutionResult> {
  return Symbol.asyncIterator in result;
}
