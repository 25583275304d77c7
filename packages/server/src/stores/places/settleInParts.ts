import type { Effect, Entry, Outcome } from '../../ledger/types.ts';
import type { Fate } from '../step/errors.ts';
import type { Step } from '../step/Step.ts';
import { type Done, type Part, type Parts, partlyDone } from './Parts.ts';

/** Runs a step in one place until it has landed, and rejects if it had to be dropped. */
type Run = (part: Part, step: Step) => Promise<Done>;

/** The idempotency key's record goes first: only the call that succeeds in closing it may settle the other parts. */
export function settleInParts(parts: Parts): Promise<Outcome> {
  const { entries, records } = parts.step;
  return toTheEnd(parts, async (run) => {
    const runOwn = (part: Part) => run(part, parts.stepOf(part, entries, []));
    const others = records.length > 0 ? parts.all.slice(0, -1) : parts.all;
    const first = records.length > 0 ? [await runOwn(parts.all.at(-1)!)] : [];
    if (first[0] && !first[0].outcome.ok)
      return {
        ...parts.joined([...first, ...(await parts.read(others))]),
        ok: false,
        status: 'record-conflict',
      };

    const isIdle = (part: Part) => part.entries.every((i) => entries[i]!.op.type === 'collect');
    const results = await Promise.allSettled(
      others.map(async (part) => (isIdle(part) ? (await parts.read([part]))[0]! : runOwn(part))),
    );
    const outcome = parts.joined([
      ...first,
      ...results.flatMap((result) => ('value' in result ? result.value : [])),
    ]);
    await passOn(parts, run, outcome.effects as Effect[]);
    for (const result of results) if ('reason' in result) throw result.reason;
    return outcome;
  });
}

/** Has balances pay what their pools, which lie in other places, have left unpaid. */
async function passOn(parts: Parts, run: Run, effects: Effect[]): Promise<void> {
  for (const [index, pool] of effects.entries()) {
    if (!pool?.unpaid) continue;
    const at = parts.farBalanceOf(index);
    const [entry, earlier] = [parts.step.entries[at]!, effects[at]];
    const own = parts.partWith(at).entries.flatMap((i): Entry[] => {
      const other = parts.step.entries[i]!;
      return other.overflow?.balanceId === entry.pool.id ? [{ ...other, op: { type: 'lapse' } }] : [];
    });
    const journal =
      entry.journal && earlier?.journal?.isChanged ? { ...entry.journal, isCorrection: true } : entry.journal;
    const step = parts.stepFor('settle', [
      { ...entry, op: { type: 'spend', amount: pool.unpaid }, journal },
      ...own,
    ]);
    const effect = (await run(parts.partWith(at), step)).outcome.effects[0]!;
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

/** Each part is owed by itself, so the work carries on after a failure, though its caller is told at once. */
function toTheEnd(parts: Parts, work: (run: Run) => Promise<Outcome>): Promise<Outcome> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown) => reject(partlyDone(error, fate));
    const whole = work((part, step) =>
      parts.run(part, step).catch(async (error) => {
        fail(error);
        return (await parts.owe(part, step, error)) ?? Promise.reject(error);
      }),
    );
    const fate: Promise<Fate> = whole.catch(() => 'seen-to');
    whole.then(resolve, fail);
  });
}
