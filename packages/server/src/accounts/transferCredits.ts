import { runtimeOf } from '../adapters/runtimeOf.ts';
import { MAX_AMOUNT } from '../ledger/amount.ts';
import { decodeSent } from '../ledger/codec/payment.ts';
import { type Balance, isBalance } from '../ledger/kinds/states.ts';
import type { Pool } from '../ledger/Pool.ts';
import { nextVersion } from '../ledger/records.ts';
import { unreservedCredits } from '../ledger/transfer.ts';
import type { Entry, Outcome, RecordEntry, StoredRecord } from '../ledger/types.ts';
import { show } from '../show.ts';
import { Step } from '../stores/engine/Step.ts';
import { digest, encodeText } from '../stores/keys.ts';
import { readCaller } from '../system/arguments.ts';
import { ChargeRefusedError } from '../system/ChargeRefusedError.ts';
import { amountFor } from '../system/charging/amounts.ts';
import { entryFor, withDebtors } from '../system/charging/entries.ts';
import { checkRepeat, keyRecord, VERSION, withWrite } from '../system/charging/keyRecord.ts';
import { poolOf } from '../system/config/poolOf.ts';
import { withJournals } from '../system/journal/journalOf.ts';
import type { Runtime } from '../system/runtime.ts';
import type { Caller, ChargeMethods, OnceOptions } from '../system/types.ts';
import { ANYTHING, check, checkDuration, type Fields, isByName } from '../validate.ts';

/** Options of `transferCredits`. */
interface Transfer<Id extends string = string, Payer extends string = string>
  extends Pick<Caller, 'note' | 'actor'>,
    Pick<OnceOptions, 'remember'> {
  from: Omit<Caller<Id, Payer>, 'note' | 'actor'>;
  to: Omit<Caller<Id, Payer>, 'note' | 'actor'>;
  /** Default: all that is not held, or the debt. */
  amount?: number | undefined;
  /** Up to 255 characters. It belongs to the payer that `from` names. */
  idempotencyKey: string;
}

/** One payer's part in a transfer. */
interface Side {
  readonly caller: Caller & OnceOptions;
  readonly entry: Entry;
}

/** The receiver's record must outlast the sender's, or a last repeat could deliver again. */
const MARGIN_MS = 86_400_000;
const transferFields: Fields = Object.fromEntries(
  ['from', 'to', 'amount', 'idempotencyKey', 'remember', 'note', 'actor'].map((name) => [name, ANYTHING]),
);

/**
 * Moves credits from one payer's balance to another's, with their expiries, and gives how many: negative for a debt.
 * If the store fails it rejects, and must be called again with the same key, which finishes it.
 *
 * @example
 * await transferCredits(charges, 'credits', { from: { subject: 'old' }, to: { subject: 'new' }, idempotencyKey: 'merge' });
 */
export async function transferCredits<Id extends string, Payer extends string>(
  charges: Pick<ChargeMethods<Id, Payer>, 'getChargeState'>,
  poolId: NoInfer<Id>,
  options: NoInfer<Transfer<Id, Payer>>,
): Promise<{ amount: number }> {
  const runtime = runtimeOf(charges);
  const pool = poolOf(runtime.pools, poolId);
  const transfer = options as Transfer;
  const [sender, receiver] = sidesOf(runtime, pool, transfer);
  const { idempotencyKey, amount, remember = '35d' } = transfer;
  const now = runtime.now();
  const expiresAt = now + checkDuration('remember', remember, 'transferCredits');
  // Each payer's record names the other by a digest, so that erasing either leaves its id nowhere.
  const head = `transfer:${digestOf(receiver.entry.subject)}`;
  const asked = amount === undefined ? 'all' : (sender.entry.op as { amount: number }).amount;
  const text = `${head}@${now};${encodeText(pool.id)},${encodeText(sender.entry.subject)},${asked},$`;
  const key = recordOf(sender, idempotencyKey);
  const keyAt = (version: number) => withWrite(key, { ...nextVersion(0, text, expiresAt), version });

  if (pool.debtorIds.length > 0) await collectDebts(runtime, sender);
  let outcome = await run(runtime, [sender, receiver], keyAt(VERSION.settled));
  if (outcome.status === 'payers-apart') outcome = await run(runtime, [sender], keyAt(VERSION.written));
  if (outcome.shortfalls.length > 0) throw overdrawn(outcome);

  const record = outcome.records[0]!;
  if (record.text.startsWith('transfer:') && !record.text.startsWith(head))
    throw new TypeError(
      'transferCredits: this idempotencyKey was used before for a transfer to another payer.',
    );
  checkRepeat(pool, keyAt(record.version), record);
  const sent = decodeSent(record.text.slice(record.text.lastIndexOf(',') + 1));
  if (record.version === VERSION.written && sent.amount !== 0) {
    const entry = { ...receiver.entry, op: { ...receiver.entry.op, sent } };
    await run(runtime, [{ ...receiver, entry }], receiptFor(receiver, record));
  }
  return { amount: sent.amount / 1000 };
}

function sidesOf(runtime: Runtime, pool: Pool, transfer: Transfer): [sender: Side, receiver: Side] {
  if (!isBalance(pool.limits) || pool.global)
    throw new TypeError(
      `transferCredits needs a balance that is not global, and pool ${show(pool.id)} is none.`,
    );
  check(transferFields, transfer, 'transferCredits');
  const { idempotencyKey, note, actor } = transfer;
  const isAll = transfer.amount === undefined;
  const amount = isAll ? 0 : amountFor(runtime, pool, transfer.amount, 'a transfer');
  if (amount > MAX_AMOUNT * 1000)
    throw new RangeError(`${pool.heading}: a transfer must be at most ${MAX_AMOUNT}.`);

  function side(name: 'from' | 'to', op: Entry['op']): Side {
    const given = transfer[name];
    const caller = readCaller(runtime, {
      ...(isByName(given) && readCaller(runtime, given)),
      idempotencyKey,
      note,
      actor,
    });
    const entry = entryFor(runtime, pool, caller, op);
    if (entry.subject !== '') return { caller, entry };
    const payer = pool.per === undefined ? '{ subject }' : `{ subjects: { ${pool.per} } }`;
    throw new TypeError(`transferCredits: ${name} must name a payer, as ${payer}.`);
  }
  const sender = side('from', { type: 'send', amount, isAll });
  const receiver = side('to', { type: 'receive' });
  if (sender.entry.subject === receiver.entry.subject)
    throw new TypeError('transferCredits: from and to are the same payer.');
  return [sender, receiver];
}

/** It lies beside the payer's balance. A team's key is the team's, whichever member gives it. */
function recordOf({ caller, entry }: Side, key: string): RecordEntry {
  const what = 'transferCredits: idempotencyKey';
  if (entry.pool.per === undefined) return keyRecord(entry.pool.prefix, key, caller, what);
  return keyRecord(entry.pool.prefix, key, {}, what, entry);
}

/** Makes the delivery of what `sending` has taken count once. A key that is used anew once it is forgotten gets another. */
function receiptFor(receiver: Side, sending: StoredRecord): RecordEntry {
  const { caller, entry } = receiver;
  const key = recordOf(receiver, `received-${digestOf(caller.idempotencyKey!, sending.text)}`);
  const text = `transfer@0;${encodeText(entry.pool.id)},${encodeText(entry.subject)},all`;
  return withWrite(key, nextVersion(0, text, sending.expiresAt + MARGIN_MS));
}

function digestOf(...texts: string[]): string {
  return digest(texts).slice(0, 32);
}

/** Credits that the sender's allowances are owed must not leave. */
async function collectDebts(runtime: Runtime, { caller, entry }: Side): Promise<void> {
  const [balance] = withJournals([{ ...entry, op: { type: 'collect' } }], {});
  const journal = balance!.journal && { ...balance!.journal, isCorrection: true };
  const entries = withDebtors(runtime, [{ ...balance!, journal }], caller);
  const step = new Step(runtime, 'transfer', entries, caller);
  await runtime.store.require(step, (outcome) => runtime.events.changed(step, outcome));
}

/** One step on these payers' balances. Listeners hear of each side as of an owner's change. */
async function run(runtime: Runtime, sides: Side[], record: RecordEntry): Promise<Outcome> {
  const { events } = runtime;
  const entries = sides.flatMap(({ caller, entry }) =>
    withDebtors(runtime, withJournals([entry], caller), caller, 'lapse'),
  );
  const step = new Step(runtime, 'transfer', entries, sides[0]!.caller, [record]);
  function landed(outcome: Outcome): void {
    for (const { caller, entry } of sides) {
      const effects = outcome.effects.filter((_, i) => entries[i]!.subject === entry.subject);
      const own = [
        new Step(runtime, 'transfer', [entry], caller, [record], step.now),
        { ...outcome, effects },
      ] as const;
      const [amount, idempotencyKey] = [-effects[0]!.amount / 1000, caller.idempotencyKey!];
      events.changed(...own);
      if (amount !== 0) events.audited(...own, { type: 'transfer', amount, idempotencyKey });
    }
  }
  return runtime.store.require(step, landed);
}

function overdrawn({ effects, shortfalls }: Outcome): ChargeRefusedError {
  const { entry, bucket } = effects[0]!;
  return new ChargeRefusedError({
    code: 'COST_TOO_HIGH',
    poolId: entry.pool.id,
    label: entry.pool.label,
    cost: shortfalls[0]!.need / 1000,
    max: unreservedCredits(bucket as Balance) / 1000,
    reason: 'no-credit',
  });
}
