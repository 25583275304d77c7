import { groupsOf } from '../../groupsOf.ts';
import type { ChargeStore, ChargeWrite } from '../contract.ts';
import { storeOf } from '../engine/builtInStore.ts';
import type { Database } from '../engine/Database.ts';
import { runUnqueued } from '../engine/StepQueue.ts';
import { UnsupportedError } from '../errors.ts';
import { payerKey } from '../keys.ts';
import { encodeTransaction, type ObjectRequest } from './ChargeObject.ts';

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

  async function ask<Answer>(payer: string, request: ObjectRequest): Promise<Answer> {
    const object = namespace.get(namespace.idFromName(payer) as never);
    const response = await object.fetch('https://chargepool.invalid/', {
      method: 'POST',
      body: JSON.stringify(request),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(text);
    return JSON.parse(text);
  }

  const database: Database = {
    connect(use, round) {
      const { step } = round[0]!;
      const payer = payerKey(step.keys[0]!);
      return use({
        read: (keys) => ask(payer, { read: keys }),
        swap: ({ steps, ...swap }) => ask(payer, { swap, transaction: steps[0] && encodeTransaction(step) }),
      }).catch((cause) => {
        // A payer who floods their own object has made no outage.
        if (cause?.overloaded || /is overloaded/.test(cause?.message)) step.markCrowded();
        throw cause;
      });
    },
  };

  async function* list(start: string): AsyncIterable<ChargeWrite> {
    const page = (after: string) => ask<ChargeWrite[]>(payerKey(start), { list: start, after });
    for (let found = await page(start); found.length > 0; found = await page(found.at(-1)!.key)) yield* found;
  }

  return storeOf(
    {
      submit: (step) => runUnqueued(database, step),
      placeOf: ({ key }) => payerKey(key),
      needsEntries: true,
    },
    {
      listKeys(start) {
        // These are the keys of one subject, and the idempotency keys beside one shared bucket.
        if (/\}(:|[^{}]*%key:)$/.test(start)) return list(start);
        throw new UnsupportedError(
          'durableObjectStore cannot list its payers, because each has an object of its own.',
        );
      },
      removeKeys: (keys) =>
        Promise.all(groupsOf(keys, payerKey).map((remove) => ask(payerKey(remove[0]!), { remove }))),
    },
  );
}
