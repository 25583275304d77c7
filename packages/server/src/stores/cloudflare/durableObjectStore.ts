import type { Address, Outcome } from '../../ledger/types.ts';
import type { ChargeStore } from '../contract.ts';
import { splitting } from '../places/split.ts';
import { keyOf, payerKey } from '../step/keys.ts';
import type { Step } from '../step/Step.ts';
import { applyOf } from '../step/submit.ts';
import { withTraits } from '../step/traits.ts';
import { encodeStep } from './stepText.ts';

/** The part of a Durable Object binding that the store uses. */
interface ObjectNamespace {
  idFromName(name: string): unknown;
  get(id: never): {
    fetch(
      url: string,
      init: { method: string; body: string },
    ): Promise<{ ok: boolean; text(): Promise<string> }>;
  };
}

/**
 * Keeps each payer's buckets in a Durable Object of the class `ChargeObject`. It is exact, at one trip for each payer.
 *
 * @example
 * createChargeSystem({ pools, store: durableObjectStore(env.CHARGES) });
 */
export function durableObjectStore(namespace: ObjectNamespace): ChargeStore {
  if (typeof namespace?.idFromName !== 'function')
    throw new TypeError('durableObjectStore needs a Durable Object binding, such as env.CHARGES.');

  /** The object answers with the values that it read, from which the same arithmetic gives the same outcome here. */
  async function ask(payer: string, step: Step): Promise<Outcome> {
    const object = namespace.get(namespace.idFromName(payer) as never);
    const response = await object.fetch('https://chargepool.invalid/', {
      method: 'POST',
      body: encodeStep(step),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(text);
    return step.run(JSON.parse(text)).outcome;
  }

  const placeOf = (address: Address) => payerKey(keyOf(address));
  const submit = splitting(
    placeOf,
    (payer) => (job) =>
      void ask(payer, job.step).then(
        (outcome) => job.resolve(outcome),
        (cause) => {
          // A payer who floods their own object has made no outage.
          if (cause?.overloaded || /is overloaded/.test(cause?.message)) job.step.markCrowded();
          job.reject(cause);
        },
      ),
  );
  return withTraits({ apply: applyOf(submit) }, { placeOf });
}
