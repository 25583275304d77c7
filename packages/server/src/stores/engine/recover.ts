import { reversal } from '../../ledger/reversal.ts';
import type { Outcome } from '../../ledger/types.ts';
import { within } from '../../platform.ts';
import { causeOf, isError } from '../errors.ts';
import { RETRY_MS } from './RetryQueue.ts';
import type { Step, WriteStatus } from './Step.ts';

/** Sends a step to its store. */
export type Send = (step: Step) => Promise<Outcome>;

/**
 * Puts things right after a step has failed with `cause`, or has missed its deadline while its `lateAnswer` may still come.
 * A settlement is sent until it has landed. A charge or a grant that turns out to have landed is undone, because its caller
 * was told that it failed. Returns the outcome if the step stays in effect. Never rejects.
 */
export function recover(
  send: Send,
  step: Step,
  cause: unknown,
  lateAnswer?: Promise<Outcome>,
): Promise<Outcome | undefined> {
  const work = outcomeAfterFailure(send, step, cause, lateAnswer).then(async (outcome) => {
    const undo = outcome && reversal(step, outcome);
    if (!undo) return outcome?.ok ? outcome : undefined;
    // The reversal of a keyed charge fails if another call with its key relies on it by now. The charge then stays.
    const undone = await land(send, step.child({ kind: 'settle', ...undo }));
    return undone?.status === 'record-conflict' ? outcome : undefined;
  });
  // `drain` waits for this, and counts a settlement as owed, once for all its parts.
  step.host.retries.track(work, step.kind === 'settle' ? (step.parent ?? step) : undefined, true);
  step.host.reporter.background(work);
  return work;
}

/** Sends a settlement until it has landed, or returns undefined if it was dropped. `onFailure` hears if the first try fails. */
export function land(
  send: Send,
  step: Step,
  onFailure?: (cause: unknown) => void,
): Promise<Outcome | undefined> {
  return within(step.host.retries.hungMs, send(step)).catch((cause) => {
    onFailure?.(cause);
    return recover(send, step, cause);
  });
}

async function outcomeAfterFailure(
  send: Send,
  failed: Step,
  firstCause: unknown,
  lateAnswer?: Promise<Outcome>,
): Promise<Outcome | undefined> {
  const { retries, onDropped } = failed.host;
  const isSettlement = failed.kind === 'settle';
  let [step, cause] = [failed, firstCause];
  try {
    // The late answer gets the time of one try. If there is no way to ask, it is all that can tell, and gets the whole five minutes.
    if (lateAnswer) return await within(isSettlement || step.findOut ? retries.hungMs : RETRY_MS, lateAnswer);
  } catch (error) {
    cause = error;
  }
  if (!isSettlement && !step.findOut) return undefined;

  const isPermanent = () => isError(cause, 'DamagedError') || isError(cause, 'UnsupportedError');
  const status = await retries.retry(async (): Promise<WriteStatus> => {
    step.isWithdrawn = true;
    const found = (await step.findOut?.(step)) ?? 'not-written';
    if (found !== 'not-written' || !isSettlement || isPermanent()) return found;
    step = failed.child();
    return within(retries.hungMs, send(step)).catch((error) => {
      cause = error;
      throw error;
    });
  });
  if (typeof status === 'object') return status;
  step.isWithdrawn = true;
  // Only a settlement can be dropped, and one in several places reports that part by part.
  if (!isSettlement || status === 'handled-per-part') return undefined;
  const why = status
    ? (cause as Error).message
    : 'No store took it within five minutes, or too many were waiting.';
  onDropped(failed.parent ?? failed, new Error(why, { cause: causeOf(cause) }));
  return undefined;
}
