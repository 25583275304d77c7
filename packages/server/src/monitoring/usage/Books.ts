import type { ChargeError } from '@chargepool/wire';
import { HOUR, Hour, hourAddress, MINUTE, STORED_SUBJECTS } from '../../accounts/usage/Hour.ts';
import type { Top } from '../../accounts/usage/Top.ts';
import { isSlots } from '../../ledger/kinds/states.ts';
import { costOf } from '../../ledger/operations.ts';
import type { Pool } from '../../ledger/Pool.ts';
import { nextVersion } from '../../ledger/records.ts';
import type { Entry, Outcome } from '../../ledger/types.ts';
import { backOff } from '../../platform.ts';
import { recordStep, type Step } from '../../stores/engine/Step.ts';
import { subjectText } from '../../system/charging/entries.ts';
import type { Paid } from '../../system/charging/Paid.ts';
import { type Bookkeeper, isListed, isUnlimited, takenAt } from '../../system/Events.ts';
import type { Runtime } from '../../system/runtime.ts';

/** The subjects that are counted exactly between two flushes, for each pool. Past that, the smaller half goes. */
const MAX_SUBJECTS = 20_000;
const MAX_ATTEMPTS = 40;

/** What is owed to one record. */
interface Owed {
  readonly pool: Pool;
  readonly start: number;
  open: Hour | undefined;
  /** It may have been added already, so it stays as it is, under its number, until the store has answered. */
  sent: { hour: Hour; flush: number } | undefined;
}

/** The usage that this process has summed, and its way into the store. */
export class Books implements Bookkeeper {
  readonly #runtime: Runtime;
  readonly retention: number;
  readonly #onEntry: (now: number) => void;
  readonly #owed = new Map<Pool, Map<number, Owed>>();
  /** Made at the first flush, because Workers allow no random numbers at start-up. */
  #writer: string | undefined;
  #flushes = 0;

  constructor(runtime: Runtime, retention: number, onEntry: (now: number) => void) {
    this.#runtime = runtime;
    this.retention = retention;
    this.#onEntry = onEntry;
    for (const pool of runtime.pools.values()) this.#owed.set(pool, new Map());
  }

  charged(step: Step, outcome: Outcome): void {
    for (let i = 0; i < outcome.effects.length; i++) {
      const effect = outcome.effects[i]!;
      const { entry, payment } = effect;
      const amount = takenAt(outcome, i);
      if (isListed(entry, amount)) {
        const hour = this.#hourOf(step, entry, step.now);
        const figures = hour.figuresAt(minuteOf(step.now));
        figures[0] += amount;
        figures[1]++;
        if (amount > 0) count(hour.spenders, step, entry, amount);
      }
      // A charge can also collect a debt, and let holds lapse.
      this.#correct(
        step,
        entry,
        effect.amount - (payment?.taken ?? 0) + (effect.lapsedAmount ?? 0),
        step.now,
      );
    }
  }

  /** A settlement corrects the minute of its charge, so that no period shows a reservation as spent. */
  settled(step: Step, { effects }: Outcome, { lines, at }: Paid, amounts: number[]): void {
    for (const { entry, amount, lapsedAmount = 0 } of effects)
      this.#correct(step, entry, amount + lapsedAmount, at);
    for (const [i, line] of lines.entries())
      if (isUnlimited(line)) this.#correct(step, line.entry, amounts[i]! - costOf(line.entry), at);
  }

  /** What an owner grants or takes is no usage, but holds that lapse meanwhile are. A repeat's slots were counted before. */
  changed(step: Step, { effects }: Outcome): void {
    for (const { entry, bucket, amount, lapsedAmount = 0 } of effects) {
      const heldAgain = step.kind === 'charge' && !isSlots(bucket) ? amount : 0;
      this.#correct(step, entry, heldAgain + lapsedAmount, step.now);
    }
  }

  refused(step: Step, error: ChargeError): void {
    if (error.code === 'CHARGE_UNAVAILABLE') return;
    const entry = step.entries.find(({ pool }) => pool.id === error.poolId)!;
    const hour = this.#hourOf(step, entry, step.now);
    hour.figuresAt(minuteOf(step.now))[2]++;
    count(hour.refused, step, entry, 1);
  }

  #correct(step: Step, entry: Entry, difference: number, chargedAt: number): void {
    if (difference === 0) return;
    const hour = this.#hourOf(step, entry, chargedAt);
    hour.figuresAt(minuteOf(chargedAt))[0] += difference;
    count(hour.spenders, step, entry, difference);
  }

  /** Stores all that was summed before the call. If it rejects, the rest is kept for the next. Calls may overlap. */
  async flush(): Promise<void> {
    const all = [...this.#owed.values()].flatMap((hours) => [...hours.values()]);
    const results = await Promise.allSettled(all.map((owed) => this.#pay(owed)));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  #hourOf({ now }: Step, { pool }: Entry, time: number): Hour {
    const hours = this.#owed.get(pool)!;
    const number = Math.floor(time / HOUR);
    let owed = hours.get(number);
    if (owed === undefined) {
      owed = { pool, start: number * HOUR, open: undefined, sent: undefined };
      hours.set(number, owed);
    }
    this.#onEntry(now);
    owed.open ??= new Hour();
    return owed.open;
  }

  async #pay(owed: Owed): Promise<void> {
    const expiresAt = owed.start + HOUR + this.retention;
    const send = async (sent: NonNullable<Owed['sent']>) => {
      await this.#add(owed, sent.hour, sent.flush, expiresAt);
      if (owed.sent === sent) owed.sent = undefined;
    };
    if (expiresAt <= this.#runtime.now()) owed.open = owed.sent = undefined;
    try {
      if (owed.sent) await send(owed.sent);
      if (owed.open && !owed.sent)
        [owed.sent, owed.open] = [{ hour: owed.open, flush: ++this.#flushes }, undefined];
      if (owed.sent) await send(owed.sent);
    } catch (error) {
      // A long outage leaves many hours here.
      owed.sent?.hour.keep(STORED_SUBJECTS);
      owed.open?.keep(STORED_SUBJECTS);
      throw error;
    }
    const hours = this.#owed.get(owed.pool)!;
    if (!owed.open && !owed.sent && hours.get(owed.start / HOUR) === owed) hours.delete(owed.start / HOUR);
  }

  /** Adds to the record by compare-and-swap, unless it has this flush already. */
  async #add({ pool, start }: Owed, own: Hour, flush: number, expiresAt: number): Promise<void> {
    const runtime = this.#runtime;
    this.#writer ??= crypto.randomUUID().slice(-12);
    const writer = this.#writer;
    const address = hourAddress(pool, start);
    let step = recordStep(runtime, [address]);
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const outcome = await runtime.backgroundStore.require(step);
      if (attempt > 0 && outcome.ok) return;
      const { version, text } = outcome.records[0]!;
      const hour = Hour.decode(text);
      if ((hour.writers.get(writer) ?? 0) >= flush) return;
      hour.merge(own);
      hour.keep(STORED_SUBJECTS);
      hour.writers.delete(writer);
      hour.writers.set(writer, flush);
      if (attempt > 2) await backOff(attempt);
      step = recordStep(runtime, [{ ...address, write: nextVersion(version, hour.encode(), expiresAt) }]);
    }
    throw new Error('Too many processes are flushing usage at once.');
  }
}

function minuteOf(time: number): number {
  return Math.floor(time / MINUTE) % 60;
}

/** A global pool has one bucket, so it is the caller who is of interest there. */
function count(top: Top, step: Step, { pool, subject }: Entry, amount: number): void {
  top.add(pool.global ? callerText(step) : subject, amount);
  if (top.tallies.size > MAX_SUBJECTS) top.keep(MAX_SUBJECTS / 2);
}

/** A charge to global pools alone does not check its subject. */
function callerText({ origin: { subject } }: Step): string {
  return typeof subject === 'string' || Number.isFinite(subject) || typeof subject === 'bigint'
    ? subjectText(subject)
    : '';
}
