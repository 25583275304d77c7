import type { Outcome } from '../../ledger/types.ts';
import type { ChargeOutcome, ChargeStep, ChargeStore } from '../contract.ts';
import { applyUnwrapped, isOwnStep } from './plainStep.ts';
import type { Step } from './Step.ts';

/** A step on its way, and who to tell. Exactly one method is called, once, and neither throws. */
export interface Job {
  readonly step: Step;
  resolve(outcome: Outcome): void;
  reject(cause: unknown): void;
}

export type Submit = (job: Job) => void;

/**
 * The `apply` of a store that takes jobs. The system calls `submit` directly, which saves two promises a charge.
 * It hangs on the function and not on the store, so that wrapping or replacing `apply` is never bypassed.
 */
export function applyOf(
  submit: Submit,
  applyPlain?: (step: ChargeStep) => Promise<ChargeOutcome>,
): ChargeStore['apply'] & { submit: Submit } {
  const applyOwn = (step: Step) =>
    new Promise<Outcome>((resolve, reject) => submit({ step, resolve, reject }));
  const apply = (step: ChargeStep) =>
    isOwnStep(step) ? applyOwn(step) : (applyPlain?.(step) ?? applyUnwrapped(step, applyOwn));
  return Object.assign(apply, { submit });
}

export function submitOf(store: ChargeStore): Submit | undefined {
  return (store.apply as { submit?: Submit }).submit;
}
