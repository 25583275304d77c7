import type { Address, Outcome } from '../../ledger/types.ts';
import { BACKEND, STEP } from '../../sharedSymbols.ts';
import type { ChargeStep, ChargeStore } from '../contract.ts';
import { UnsupportedError } from '../errors.ts';
import { runAlone } from './cells.ts';
import { RetryQueue } from './RetryQueue.ts';
import { type Backend, type StepHost, textStep } from './Step.ts';
import { delegate, submitTo } from './send.ts';
import { type Behind, type BuiltInStore, checkOpen } from './userStore.ts';

/** The optional methods of the contract. */
export type KeyMethods = Required<Pick<ChargeStore, 'listKeys' | 'removeKeys'>>;

/** A built-in store under the public contract. The system goes straight to its backend, and a wrapper through `apply`. */
export function storeOf(backend: Backend, keyMethods?: KeyMethods): ChargeStore {
  const apply = (given: ChargeStep) => applyWrapped(backend, given);
  if (keyMethods) Object(keyMethods.listKeys)[BACKEND] = backend;
  return { apply, ...keyMethods, [BACKEND]: { ...backend, apply } } as BuiltInStore;
}

/** The backend of a built-in store, unless its `apply` has been replaced. */
export function builtIn(store: BuiltInStore): Backend | undefined {
  return store[BACKEND]?.apply === store.apply ? store[BACKEND] : undefined;
}

function applyWrapped(backend: Backend, given: ChargeStep & { [STEP]?: Behind }): Outcome | Promise<Outcome> {
  let behind = given[STEP];
  const hasOwnRun = behind?.run !== given.run;
  if (hasOwnRun && backend.needsEntries) behind = stepBehind(given);
  if ((!hasOwnRun || backend.needsEntries) && !behind!.step.text)
    return runUnderKeys(backend, behind!, given.keys);

  // A wrapper that has changed the keys need not change those of the writes too.
  const placed = (key: string) =>
    given.keys.includes(key) ? key : (given.keys[behind?.keys.indexOf(key) ?? -1] ?? key);
  function run(values: Parameters<ChargeStep['run']>[0]) {
    const { writes, outcome } = given.run(values);
    behind ??= Object(outcome)[STEP];
    if (behind && behind.keys[0] !== given.keys[0]) behind.step.hasMovedKeys = true;
    return { writes: writes.map((write) => ({ ...write, key: placed(write.key) })), outcome };
  }
  const text = {
    keys: given.keys,
    now: given.now,
    get abandoned() {
      return given.abandoned;
    },
    run,
  };
  const step = textStep(behind?.step.host ?? noSystem(), text, behind?.step.addresses);
  step.parent = behind?.step;
  return submitTo(backend, step) ?? step.answer();
}

/** The host of a step that a wrapper has made from scratch. */
function noSystem(): StepHost {
  const reporter = {
    background: (work: Promise<unknown>) => void work.catch(() => {}),
    failure() {},
    mistake() {},
  };
  return { prefix: '', now: Date.now, retries: new RetryQueue(0), hasAudit: false, reporter, onDropped() {} };
}

/** Finds the system's step behind one whose `run` is the wrapper's own, by a trial run on missing values. */
function stepBehind(given: ChargeStep): Behind {
  const missing = given.keys.map(() => null);
  const trial = given.run(missing);
  const behind: Behind | undefined = Object(trial.outcome)[STEP];
  const original = behind?.keys.length === missing.length ? runAlone(behind.step, missing).writes : undefined;
  if (original?.every(({ value }, i) => value === trial.writes[i]?.value)) return behind!;
  throw new UnsupportedError(
    "This store does its own arithmetic, so a wrapper may change a step's keys, but not its values or its outcome.",
  );
}

/** Runs the system's own step, under the keys that the wrapper has given it. */
function runUnderKeys(backend: Backend, behind: Behind, keys: readonly string[]): Outcome | Promise<Outcome> {
  const { step } = behind;
  checkOpen(behind);
  const earlier = behind.sentTo && step.findOut;
  const isRetry = behind.sentTo?.backend === backend && behind.sentTo.key === keys[0];
  behind.sentTo = { backend, key: keys[0]! };
  if (isRetry) return retryUnderKeys(backend, behind, keys);
  if (step.keys.every((key, i) => key === keys[i]))
    return delegate(step, step.child(), backend, (outcome) => outcome, earlier);

  step.hasMovedKeys = true;
  // A moved key has no subject, so that a sharded store leaves it as it is.
  const moved = <A extends Address>(address: A): A => {
    const key = keys[step.keys.indexOf(address.key)]!;
    return key === address.key ? address : { ...address, key, subject: '' };
  };
  const entries = step.entries.map((entry) => ({
    ...moved(entry),
    journal: entry.journal && moved(entry.journal),
  }));
  const movedBack = (outcome: Outcome) => ({
    ...outcome,
    effects: outcome.effects.map((effect, i) => ({ ...effect, entry: step.entries[i]! })),
  });
  return delegate(
    step,
    step.child({ entries, records: step.records.map(moved) }),
    backend,
    movedBack,
    earlier,
  );
}

/** A wrapper that tries a step again gets the outcome of its first try, if that has landed. */
async function retryUnderKeys(backend: Backend, behind: Behind, keys: readonly string[]): Promise<Outcome> {
  const status = await behind.step.findOut!(behind.step);
  if (typeof status === 'object') return status;
  if (status === 'handled-per-part') throw new Error('The parts of this step are being put right already.');
  behind.sentTo = undefined;
  return runUnderKeys(backend, behind, keys);
}
