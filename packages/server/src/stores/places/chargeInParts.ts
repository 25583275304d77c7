import { reversal } from '../../ledger/reversal.ts';
import type { Charge, Entry, Outcome } from '../../ledger/types.ts';
import { isUncertain, lateOutcome } from '../step/errors.ts';
import { type Done, ofTheWhole, type Parts, partlyDone } from './Parts.ts';

/** How often a charge starts again because others changed its buckets between its read and its writes. */
const MAX_ATTEMPTS = 50;
/** Long enough for a concurrent repeat, which may be holding what this call was refused, to write its record. */
const REPEAT_MS = 25;

/**
 * A charge takes one part after another, and gives all back if one is refused or fails. In between it holds too much,
 * never too little. Its record is written last, so a repeat that finds one has paid in full.
 */
export async function chargeInParts(parts: Parts): Promise<Outcome> {
  const { step } = parts;
  const hasRecord = step.records.length > 0;
  // Where a pool and its balance lie apart, a read must tell who pays what.
  const apart = [...step.entries.keys()].filter((i) => parts.farBalanceOf(i) >= 0);
  if (!hasRecord && apart.length === 0) return inTurn(parts, step.entries);

  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const forecast = parts.forecast(await parts.read(parts.all));
    const outcome = forecast.ok ? await inTurn(parts, resolved(parts, apart, forecast)) : forecast;
    if (outcome.ok) return outcome;
    if (outcome.status === 'record-conflict' || (!forecast.ok && (attempt > 0 || !hasRecord))) return outcome;
    if (hasRecord) await new Promise((resolve) => setTimeout(resolve, REPEAT_MS * (0.5 + Math.random())));
  }
  step.markCrowded();
  throw new Error('Too many concurrent charges on one bucket.');
}

/** The entries, with what overflows to another place moved there already. */
function resolved(parts: Parts, apart: number[], { effects }: Outcome): Entry[] {
  const entries = [...parts.step.entries];
  function add(index: number, amount: number, unsettled: number, changes?: object): void {
    const op = entries[index]!.op as Charge;
    const hold = op.hold && { ...op.hold, unsettled: op.hold.unsettled + unsettled };
    entries[index] = { ...entries[index]!, op: { ...op, amount: op.amount + amount, hold, ...changes } };
  }
  for (const index of apart) {
    const { op } = entries[index]!;
    const { payment } = effects[index]!;
    if (op.type === 'charge' && payment && !op.hold?.isRepeat) {
      const moved = op.amount - payment.taken;
      const unsettled = Math.max(0, (op.hold?.unsettled ?? 0) - payment.taken);
      add(index, -moved, -unsettled, { zeroFailsOn: undefined });
      add(parts.farBalanceOf(index), moved, unsettled);
    }
    entries[index] = { ...entries[index]!, overflow: undefined };
  }
  return entries;
}

async function inTurn(parts: Parts, entries: readonly Entry[]): Promise<Outcome> {
  const done: Done[] = [];
  for (const part of parts.all) {
    const step = parts.stepOf(part, entries, done);
    try {
      if (parts.step.abandoned) throw new Error('The call was given up between two of its parts.');
      done.push(await parts.run(part, step));
    } catch (error) {
      const late = lateOutcome(error);
      if (part.records.length > 0 && isUncertain(error)) {
        // If the record turns out to be written, the charge is whole, and the system decides what becomes of it.
        const whole = late.then(async (outcome) => {
          if (outcome?.ok) return parts.joined([...done, { part, step, outcome }]);
          await giveBack(parts, done);
          return 'seen-to' as const;
        });
        throw partlyDone(error, whole);
      }
      const undoing = Promise.all([
        giveBack(parts, done),
        late.then((outcome) => outcome && giveBack(parts, [{ part, step, outcome }])),
      ]);
      if (!isUncertain(error)) await undoing;
      throw ofTheWhole(error, undoing);
    }
    if (!done.at(-1)!.outcome.ok) return refused(parts, done);
  }
  return parts.joined(done);
}

/** The refusal must name the longest wait, so the parts that were not reached are read. */
async function refused(parts: Parts, done: Done[]): Promise<Outcome> {
  const [unreached, failures] = await Promise.all([
    parts.read(parts.all.slice(done.length)),
    giveBack(parts, done),
  ]);
  if (failures.length > 0) {
    // The charge was refused, so no policy for outages may let it pass.
    parts.step.markCrowded();
    throw partlyDone(failures[0], 'seen-to');
  }
  // The forecast is ok if overflow would now cover the charge. Nothing was taken, so it is still refused, and tried
  // again.
  const forecast = parts.forecast([...done, ...unreached]);
  return forecast.ok ? { ...forecast, ok: false, status: 'refused' } : forecast;
}

/** Tries once, and gives the failures. What does not land is owed. */
async function giveBack(parts: Parts, done: Done[]): Promise<unknown[]> {
  const failures: unknown[] = [];
  async function undo({ part, step, outcome }: Done): Promise<void> {
    const reverse = reversal(step, outcome);
    if (reverse === undefined) return;
    const back = parts.stepFor('settle', reverse.entries, reverse.records);
    await parts.run(part, back).catch((error) => {
      failures.push(error);
      step.addresses[0]!.pool.reporter.background(parts.owe(part, back, error));
    });
  }
  await Promise.all(done.map(undo));
  return failures;
}
