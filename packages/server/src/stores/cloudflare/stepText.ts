import { type Calendar, calendarOf } from '../../ledger/Calendar.ts';
import { Step } from '../step/Step.ts';

/** A step as it travels to a Durable Object. JSON writes Infinity as null, which nothing else here is. */
export function encodeStep({ kind, now, entries }: Step): string {
  const plain = entries.map(({ pool: { id, prefix, name, sharedKey, dryRun }, ...entry }) => ({
    ...entry,
    pool: { id, prefix, name, sharedKey, dryRun },
  }));
  return JSON.stringify({ kind, now, entries: plain });
}

export function decodeStep(text: string): Step {
  const { kind, now, entries } = JSON.parse(text, (name, value) => {
    if (name !== 'calendar') return value ?? Infinity;
    const { period, timeZone, anchor } = value as Calendar;
    return calendarOf(period, timeZone, anchor);
  });
  return new Step(kind, now, entries);
}
