import type { Effect, Operation, Outcome } from '../../ledger/types.ts';
import { isUncertain, UncertainError } from '../step/errors.ts';
import type { Step } from '../step/Step.ts';
import { added, type Done, ofTheWhole, type Part, type Parts } from './Parts.ts';

/** Runs a step in one place, and waits to learn its fate if the store is unsure of it. */
type Run = (part: Part, step: Step) => Promise<Done>;

/** The record goes first, because only the call that has turned it may settle the rest. */
export function settleInParts(parts: Parts): Promise<Outcome> {
  const { entries, records } = parts.step;
  return toTheEnd(parts, async (run) => {
    const runOwn = (part: Part) => run(part, parts.stepOf(part, entries, []));
    const others = records.length > 0 ? parts.all.slice(0, -1) : parts.all;
    const first = records.length > 0 ? [await runOwn(parts.all.at(-1)!)] : [];
    if (first[0] && !first[0].outcome.ok)
      return { ...parts.joined([...first, ...(await parts.read(others))]), ok: false, stale: true };

    const isIdle = (part: Part) =>
      part.entries.every((i) => entries[i]!.op.type === 'collect' && !entries[i]!.overflow);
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

/** Has the debts of the entries at these indexes paid by their balances, which lie in other places. */
export async function collectInParts(parts: Parts, indexes: number[]): Promise<Effect[]> {
  const effects: Effect[] = [];
  await toTheEnd(parts, async (run) => {
    try {
      for (const index of indexes) {
        const step = parts.stepFor('settle', [{ ...parts.step.entries[index]!, op: { type: 'collect' } }]);
        effects[index] = (await run(parts.partWith(index), step)).outcome.effects[0]!;
      }
    } finally {
      await passOn(parts, run, effects);
    }
    return undefined;
  }).catch((error) => Promise.reject(ofTheWhole(error, Object(error).outcome)));
  return effects;
}

/** Takes what pools left for their balances there. A balance pays what it has at that moment, and the pool owes the rest. */
async function passOn(parts: Parts, run: Run, effects: Effect[]): Promise<void> {
  async function operate(index: number, op: Operation): Promise<number> {
    const step = parts.stepFor('settle', [{ ...parts.step.entries[index]!, op, overflow: undefined }]);
    const effect = (await run(parts.partWith(index), step)).outcome.effects[0]!;
    effects[index] = { ...added(effect, effects[index]), entry: parts.step.entries[index]! };
    return effect.amount;
  }
  const remainders = effects.flatMap(({ remainder }, index) => (remainder ? { index, ...remainder } : []));
  const failures: unknown[] = [];
  const orNothing = (work: Promise<number>) => work.catch((error) => failures.push(error) && 0);
  for (const { index, returned } of remainders)
    if (returned.length > 0)
      await orNothing(operate(parts.farBalanceOf(index), { type: 'restore', credits: returned }));
  for (const { index, owed, isOwedByBalance } of remainders) {
    if (owed === 0) continue;
    const op = { type: 'spend', amount: owed, stopsAtZero: !isOwedByBalance } as const;
    const paid = await orNothing(operate(parts.farBalanceOf(index), op));
    if (paid < owed) await orNothing(operate(index, { type: 'spend', amount: owed - paid }));
  }
  if (failures.length > 0) throw failures[0];
}

/** A settlement is owed, so it carries on after a part whose fate was unknown, though its caller is told at once. */
function toTheEnd<Result extends Outcome | undefined>(
  parts: Parts,
  work: (run: Run) => Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const whole: Promise<Result> = work((part, step) =>
      parts.run(part, step).catch(async (error) => {
        if (!isUncertain(error)) throw error;
        reject(
          new UncertainError(
            error.cause,
            whole.catch(() => undefined),
            error.answered,
          ),
        );
        const outcome = await error.outcome;
        if (outcome === undefined) throw error.cause;
        return { part, step, outcome };
      }),
    );
    whole.then(resolve, reject);
  });
}
