import { outcomeOf } from '../../ledger/effects.ts';
import type { Charge } from '../../ledger/operations.ts';
import { reversal } from '../../ledger/reversal.ts';
import type { Effect, Entry, Outcome } from '../../ledger/types.ts';
import { sleep, within } from '../../platform.ts';
import { land, recover, type Send } from '../engine/recover.ts';
import type { Step, WriteStatus } from '../engine/Step.ts';
import { UnsupportedError } from '../errors.ts';
import { type Part, Parts, type RanPart } from './Parts.ts';

/** How often a charge starts again because others changed its buckets between its read and its writes. */
const MAX_ATTEMPTS = 50;
/** Long enough for a concurrent repeat, which may be holding what this call was refused, to write its record. */
const REPEAT_MS = 25;

/** Runs a step whose keys lie in several places. `send` takes a step for one place. */
export async function runInParts(send: Send, step: Step): Promise<Outcome> {
  if (step.text) throw new UnsupportedError("The keys of a wrapper's own step must lie in one place.");
  const parts = new Parts(send, step);
  if (step.kind === 'read') return parts.join(await parts.read(parts.all));
  // Told that the payers lie apart, the caller sends and receives in two steps. The read has shown that both places answer.
  if (step.entries[0]?.op.type === 'send') return parts.join(await parts.read(parts.all), 'payers-apart');
  if (step.kind === 'charge' || step.kind === 'grant' || step.kind === 'revoke') return chargeInParts(parts);
  const settling = settleInParts(parts);
  step.findOut = () => settling.catch(() => 'handled-per-part');
  return settling;
}

/**
 * A charge takes one part after another, and gives all back if one is refused or fails. In between it holds too much,
 * never too little. Its record is written last, so a repeat that finds the record knows that all is paid.
 */
async function chargeInParts(parts: Parts): Promise<Outcome> {
  const { step } = parts;
  const hasRecord = step.records.length > 0;
  // Where an allowance and its balance lie apart, a read must first tell who pays what.
  if (!hasRecord && step.entries.every((_, i) => parts.farBalanceOf(i) < 0))
    return takeInTurn(parts, step.entries);

  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const forecast = parts.forecast(await parts.read(parts.all));
    const outcome = forecast.ok ? await takeInTurn(parts, withOverflowMoved(parts, forecast)) : forecast;
    // It starts again if it has lost a race since the read; and once after any refusal, if a repeat of its key may be under way.
    if (outcome.status !== 'refused' || (!forecast.ok && (attempt > 0 || !hasRecord))) return outcome;
    if (hasRecord) await sleep(REPEAT_MS * (0.5 + Math.random()));
  }
  step.markCrowded();
  throw new Error('Too many concurrent charges on one bucket.');
}

/** The step's entries, with what the forecast lets overflow to another place moved to the balance there. */
function withOverflowMoved(parts: Parts, { effects }: Outcome): Entry[] {
  const entries = [...parts.step.entries];
  function add(index: number, amount: number, unsettled: number, changes?: object): void {
    const op = entries[index]!.op as Charge;
    const hold = op.hold && { ...op.hold, unsettled: op.hold.unsettled + unsettled };
    entries[index] = { ...entries[index]!, op: { ...op, amount: op.amount + amount, hold, ...changes } };
  }
  effects.forEach(({ entry: { op }, payment }, index) => {
    if (parts.farBalanceOf(index) < 0) return;
    entries[index] = { ...entries[index]!, overflow: undefined };
    if (op.type !== 'charge' || !payment || op.hold?.isRepeat) return;
    const [moved, unsettled] = [
      op.amount - payment.taken,
      Math.max(0, (op.hold?.unsettled ?? 0) - payment.taken),
    ];
    // The forecast has checked the allowance's block and debt, so what is left of its amount may be 0.
    add(index, -moved, -unsettled, { zeroFailsOn: undefined });
    add(parts.farBalanceOf(index), moved, unsettled);
  });
  return entries;
}

async function takeInTurn(parts: Parts, entries: readonly Entry[]): Promise<Outcome> {
  const { send, step: whole } = parts;
  const ran: RanPart[] = [];
  for (const part of parts.all) {
    const step = parts.stepOf(part, entries, ran);
    try {
      if (whole.abandoned) throw new Error('The call was given up between two of its parts.');
      ran.push({ part, step, outcome: await within(whole.host.retries.hungMs, send(step)) });
    } catch (error) {
      const staying = recover(send, step, error);
      // If the record turns out to stay, a repeat will take the whole for paid, so the other parts must stay too.
      const mayStay = part.records.length > 0 && step.findOut !== undefined;
      const status = Promise.resolve(mayStay ? staying : undefined).then(
        async (outcome): Promise<WriteStatus> => {
          if (outcome === undefined) await giveBack(parts, ran);
          return outcome ? parts.join([...ran, { part, step, outcome }]) : 'handled-per-part';
        },
      );
      whole.findOut = () => status;
      if (!step.findOut) await status;
      throw error;
    }
    if (!ran.at(-1)!.outcome.ok) return refuse(parts, ran);
  }
  return parts.join(ran);
}

/** The refusal must name the longest wait, so the parts that were not reached are read. */
async function refuse(parts: Parts, ran: RanPart[]): Promise<Outcome> {
  const unread = parts.read(parts.all.slice(ran.length));
  const [[read], failures] = await Promise.all([Promise.allSettled([unread]), giveBack(parts, ran)]);
  // The charge was refused, so no policy for outages may let it pass.
  if (failures.length > 0 || read.status === 'rejected') parts.step.markCrowded();
  if (failures.length > 0) throw failures[0];
  const unreached = await unread;
  // The forecast is ok if overflow would now cover the charge. Nothing was taken, so it is refused, and tried again.
  const forecast = parts.forecast([...ran, ...unreached]);
  return forecast.ok ? outcomeOf('refused', forecast.effects, forecast.records) : forecast;
}

/** Undoes the parts that have run. It waits for the first try of each, and returns the failures, which are retried. */
async function giveBack(parts: Parts, ran: RanPart[]): Promise<unknown[]> {
  const tries = ran.map(({ part, step, outcome }) => {
    const undo = reversal(step, outcome);
    const back = undo && parts.stepIn(part.place, { kind: 'settle', ...undo });
    return back && new Promise((resolve, reject) => void land(parts.send, back, reject).then(resolve));
  });
  return (await Promise.allSettled(tries)).flatMap((result) => ('reason' in result ? [result.reason] : []));
}

/**
 * Each part is retried by itself. So the caller is told of the first failure at once, and the work carries on. The record of
 * an idempotency key goes first: only the call that succeeds in closing it may settle the other parts.
 */
async function settleInParts(parts: Parts): Promise<Outcome> {
  const { step: whole } = parts;
  const { entries, records } = whole;
  const run: Send = async (step) =>
    (await land(parts.send, step, (cause) => whole.reject(cause))) ??
    Promise.reject(new Error('A part was dropped.'));
  async function runPart(part: Part): Promise<RanPart> {
    const step = parts.stepOf(part, entries, []);
    return { part, step, outcome: await run(step) };
  }
  const others = records.length > 0 ? parts.all.slice(0, -1) : parts.all;
  const first = records.length > 0 ? [await runPart(parts.all.at(-1)!)] : [];
  if (first[0] && !first[0].outcome.ok)
    return parts.join([...first, ...(await parts.read(others))], first[0].outcome.status);

  // `collect` only has a debt paid by a balance in the same place, so a part with nothing else just reads.
  const isIdle = (part: Part) => part.entries.every((i) => entries[i]!.op.type === 'collect');
  const results = await Promise.allSettled(
    others.map(async (part) => (isIdle(part) ? (await parts.read([part]))[0]! : runPart(part))),
  );
  const outcome = parts.join([
    ...first,
    ...results.flatMap((result) => ('value' in result ? result.value : [])),
  ]);
  await billFarBalances(parts, run, outcome.effects as Effect[]);
  for (const result of results) if ('reason' in result) throw result.reason;
  return outcome;
}

/** Has balances pay what their allowances, which lie in other places, have left unpaid. Adds that to their `effects`. */
async function billFarBalances(parts: Parts, run: Send, effects: Effect[]): Promise<void> {
  const { entries, places } = parts.step;
  for (const [index, allowance] of effects.entries()) {
    const at = parts.farBalanceOf(index);
    if (!allowance?.unpaid || at < 0) continue;
    const [entry, earlier] = [entries[at]!, effects[at]];
    const debtors = entries.filter(
      ({ overflow }, i) => overflow?.balanceId === entry.pool.id && places![i] === places![at],
    );
    const journal =
      entry.journal && earlier?.journal?.isChanged ? { ...entry.journal, isCorrection: true } : entry.journal;
    const own: Entry[] = [{ ...entry, op: { type: 'spend', amount: allowance.unpaid }, journal }];
    // The overdue holds of the balance's own allowances must lapse first, as in any step on it.
    for (const debtor of debtors) own.push({ ...debtor, op: { type: 'lapse' } });
    const effect = (await run(parts.stepIn(places![at]!, { kind: 'settle', entries: own }))).effects[0]!;
    const [amount, paid] = [effect.amount + (earlier?.amount ?? 0), effect.paid + (earlier?.paid ?? 0)];
    effects[at] = {
      ...effect,
      entry,
      amount,
      paid,
      lapsedAmount: earlier?.lapsedAmount ?? effect.lapsedAmount,
    };
  }
}
