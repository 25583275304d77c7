import { MAX_BALANCE, MAX_TIME } from '../amount.ts';
import { newBalance, newCalendar, newLog, newSlots, newTokenBucket, newWindow } from '../kinds/shape.ts';
import type { Bucket, KindName, WindowBucket } from '../kinds/states.ts';

export type Columns = [a: number, b: number, c: number, d: number];

/** How one kind of bucket is stored. */
export interface Row<B extends Bucket = Bucket> {
  /** Stands for the kind in a stored value, a record and the text that is sent to a script or an object. */
  readonly letter: string;
  /** The first format that has the kind. */
  readonly format: number;
  readonly highestC: number;
  /** Its own fields that hold lots. They are written as notes. */
  readonly lists?: readonly string[];
  columnsOf(bucket: B): Columns;
  bucketOf(...columns: Columns): B;
}

const [DAY, HOUR] = [86_400_000, 3_600_000];

export const ROWS: { readonly [Name in KindName]: Row<Bucket & { kind: Name }> } = {
  'token-bucket': {
    letter: 't',
    format: 1,
    highestC: 1,
    columnsOf: (bucket) => [bucket.spent, bucket.tickAt, bucket.tickFraction, bucket.debtAbove],
    bucketOf: newTokenBucket,
  },
  'fixed-window': windowRow('fixed-window', 'f', 0),
  'sliding-window': windowRow('sliding-window', 's', MAX_BALANCE),
  'sliding-log': {
    letter: 'g',
    format: 4,
    highestC: MAX_TIME,
    lists: ['log', 'heldLog'],
    columnsOf: (bucket) => [bucket.spent, bucket.seenAt, bucket.window, bucket.debtAbove],
    bucketOf: newLog,
  },
  calendar: {
    letter: 'c',
    format: 2,
    highestC: MAX_TIME,
    columnsOf: (bucket) => [bucket.spent, bucket.periodStart, bucket.periodEnd, bucket.debtAbove],
    bucketOf(a, b, c, d) {
      const bucket = newCalendar(a, b, c, d);
      // A note corrects these, and the time of the last charge, unless 0.2.0 wrote the value.
      bucket.endDate = dateOfMidnight(c);
      bucket.periodDays = Math.floor(Math.max(0, c - b) / DAY);
      return bucket;
    },
  },
  balance: {
    letter: 'b',
    format: 2,
    highestC: 0,
    columnsOf: (bucket) => [0 - bucket.credits, bucket.openedAt, 0, 0],
    bucketOf: (a, b) => newBalance(0 - a, b),
  },
  concurrency: {
    letter: 'l',
    format: 2,
    highestC: MAX_TIME,
    columnsOf: ({ leases, parkedGrant }) => [
      leases?.total ?? 0,
      leases?.firstEnd ?? 0,
      leases?.lastEnd ?? 0,
      parkedGrant,
    ],
    bucketOf: (_a, _b, _c, d) => newSlots(d),
  },
};

export function rowOf({ kind }: { readonly kind: KindName }): Row {
  return kind === 'token-bucket' ? ROWS['token-bucket'] : kind === 'calendar' ? ROWS.calendar : ROWS[kind];
}

function windowRow<Name extends 'fixed-window' | 'sliding-window'>(
  kind: Name,
  letter: string,
  highestC: number,
): Row<WindowBucket & { kind: Name }> {
  return {
    letter,
    format: 1,
    highestC,
    columnsOf: (bucket) => [bucket.spent, bucket.seenAt, bucket.previous, bucket.debtAbove],
    bucketOf: (a, b, c, d) => newWindow(kind, a, b, c, d) as WindowBucket & { kind: Name },
  };
}

/** The date that begins at `time` somewhere. 0 if none does, or if two do, on either side of the date line. */
function dateOfMidnight(time: number): number {
  const date = Math.floor(time / DAY + 0.5);
  return Number.isInteger(time / (HOUR / 4)) && Math.abs(time - date * DAY) < 10 * HOUR ? date : 0;
}
