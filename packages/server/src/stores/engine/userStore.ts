import type { Outcome } from '../../ledger/types.ts';
import { within } from '../../platform.ts';
import { BACKEND, STEP } from '../../sharedSymbols.ts';
import { isPromise } from '../../show.ts';
import type { ChargeOutcome, ChargeStep, ChargeStore } from '../contract.ts';
import { runAlone } from './cells.ts';
import { releaseMarker, takeMarker, writeOnce } from './replay.ts';
import { type Backend, type Step, textStep, type WriteStatus } from './Step.ts';
import { send } from './send.ts';

/** On a `ChargeStep` that the system has made, and on its outcome: the step behind it, and the `run` that it was given. */
export interface Behind {
  readonly step: Step;
  readonly keys: readonly string[];
  readonly run: ChargeStep['run'];
  /** Set once `apply` has failed, or the system has asked what became of the step. */
  isClosed: boolean;
  /** The built-in store to which a wrapper has last passed the step on, and the first key that it had there. */
  sentTo: { readonly backend: Backend; readonly key: string } | undefined;
}

/** A built-in store has its backend under this symbol, together with its original `apply`. */
export type BuiltInStore = ChargeStore & { [BACKEND]?: Backend & ChargeStore };

/** The backend of any store. A spy may replace a built-in store's `apply` at any time, so each step looks at that. */
export function backendOf(store: BuiltInStore): Backend {
  const own = store[BACKEND];
  const isBuiltIn = () => own?.apply === store.apply;
  return {
    submit: (step, place) => (isBuiltIn() ? own!.submit(step, place) : applyTo(store, step)),
    failsAsOne: own?.failsAsOne,
    placeOf: own?.placeOf && ((address, step) => (isBuiltIn() ? own.placeOf!(address, step) : '')),
  };
}

/** Runs a step through the public contract. Its replay marker, if it needs one, is one more key and one more write. */
function applyTo(store: ChargeStore, step: Step): Outcome | undefined {
  const marker = step.needsMarker ? takeMarker(step.host.prefix) : undefined;
  const keys = marker ? [...step.keys, marker.key] : step.keys;
  /** The outcome of each run that had writes. The marker holds the number, from 1, of the one that was stored. */
  const runs: Outcome[] = [];
  const given = new PublicStep(step, keys, run);
  const behind = given[STEP];

  function run(values: Values): RunResult {
    checkOpen(behind);
    // A store runs a step again after a conflict, or after a lost reply. Either way it was answering.
    if (runs.length > 0) step.markCrowded();
    let outcome: Outcome | undefined;
    const { reply, writes } = writeOnce(marker, values.at(-1), step.now, () => {
      const ran = runAlone(step, values);
      outcome = ran.outcome;
      return { fields: [`${ran.writes.length > 0 ? runs.push(outcome) : 0}`], writes: ran.writes };
    });
    // A store that repeats a step after a lost reply finds the marker, and gets the first outcome.
    outcome ??= storedRun(reply);
    if (outcome === undefined) throw new Error('This step has been withdrawn.');
    return { writes, outcome };
  }

  const storedRun = (reply: string) =>
    reply.startsWith(`${marker!.sequence}|`) ? runs[Number(reply.split('|')[1]) - 1] : undefined;

  async function findOut(): Promise<WriteStatus> {
    behind.isClosed = true;
    if (runs.length === 0) return 'not-written';
    // It has all the keys of the step, because a store may choose a database by them.
    const empty = textStep(step.host, {
      keys,
      now: step.now,
      abandoned: false,
      run(values) {
        const { reply, writes } = writeOnce(marker, values.at(-1), step.now, () => ({
          fields: [],
          writes: [],
        }));
        return { writes, outcome: { ok: true, reply } };
      },
    });
    const { reply } = Object(
      await within(step.host.retries.hungMs, send({ submit: () => applyTo(store, empty) }, empty)),
    );
    return storedRun(reply) ?? 'not-written';
  }
  if (marker) step.findOut = findOut;

  function checked(answer: ChargeOutcome): Outcome {
    if (!step.text && (answer as Outcome | undefined)?.effects?.length !== step.entries.length)
      throw new TypeError("The store's apply() must return the outcome of step.run().");
    if (marker) releaseMarker(step.host.prefix, marker);
    return (answer ?? {}) as Outcome;
  }
  function failed(cause: unknown): never {
    behind.isClosed = true;
    throw cause;
  }
  try {
    const answer = store.apply(given);
    return isPromise(answer)
      ? step.follow(Promise.resolve(answer).then(checked, failed))
      : checked(answer as ChargeOutcome);
  } catch (cause) {
    return failed(cause);
  }
}

/** A withdrawn settlement is being sent anew. A charge that has only missed its deadline may still run, and is then undone. */
export function checkOpen({ step, isClosed }: Behind): void {
  if (isClosed || (step.kind === 'settle' && step.abandoned))
    throw new Error('This step has been withdrawn.');
}

type Values = Parameters<ChargeStep['run']>[0];
type RunResult = ReturnType<ChargeStep['run']>;

/** A step as a user's `apply` gets it. It can be spread, destructured or put behind a Proxy. */
class PublicStep implements ChargeStep {
  readonly keys: readonly string[];
  readonly kind: string;
  readonly now: number;
  readonly run: ChargeStep['run'];
  readonly [STEP]: Behind;

  constructor(step: Step, keys: readonly string[], runStep: ChargeStep['run']) {
    function run(this: Partial<ChargeStep> | undefined, values: Values): RunResult {
      if (values.length !== keys.length)
        throw new TypeError(
          `step.run needs ${keys.length} values, one for each key, but got ${values.length}.`,
        );
      const result = runStep(values);
      // Called on `{ ...step, keys }`, it writes to those keys.
      const own = this?.keys?.length === keys.length ? this.keys : keys;
      for (const write of result.writes) write.key = own[keys.indexOf(write.key)]!;
      Object(result.outcome)[STEP] = behind;
      return result;
    }
    const behind: Behind = { step, keys, run, sentTo: undefined, isClosed: false };
    [this.keys, this.kind, this.now, this.run, this[STEP]] = [[...keys], step.kind, step.now, run, behind];
  }

  get abandoned(): boolean {
    return this[STEP].step.abandoned;
  }
}
