import { calendarOf } from '../../ledger/Calendar.ts';
import { Step } from '../step/Step.ts';

export function encodeStep({ kind, now, entries, records }: Step, id?: string): string {
  return JSON.stringify({ kind, now, id, entries, records }, (name, value) => {
    if (name !== 'pool') return value;
    const { id, prefix, sharedKey, dryRun } = value;
    return { id, prefix, name: value.name, sharedKey, dryRun };
  });
}

export function decodeStep(text: string): Step {
  // JSON writes Infinity as null, which nothing else here is.
  const { kind, now, entries, records } = JSON.parse(text, (name, value) =>
    name === 'calendar'
      ? calendarOf(value.period, value.timeZone, value.anchor, value.every)
      : (value ?? Infinity),
  );
  return new Step(kind, now, entries, records);
}
