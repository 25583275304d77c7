import { balance } from './balance.ts';
import { calendar } from './calendar.ts';
import type { Kind } from './Kind.ts';
import { slidingLog } from './slidingLog.ts';
import { slots } from './slots.ts';
import type { KindName } from './states.ts';
import { tokenBucket } from './tokenBucket.ts';
import { fixedWindow, slidingWindow } from './window.ts';

/** By the name that a pool's `algorithm` has. */
export const KINDS: Record<KindName, Kind> = {
  'token-bucket': tokenBucket,
  'fixed-window': fixedWindow,
  'sliding-window': slidingWindow,
  'sliding-log': slidingLog,
  calendar,
  balance,
  concurrency: slots,
};

export function kindOf(kind: KindName): Kind {
  // A look-up by a name that varies is slow in V8, and a job makes a hundred of these.
  return kind === 'calendar'
    ? calendar
    : kind === 'balance'
      ? balance
      : kind === 'token-bucket'
        ? tokenBucket
        : KINDS[kind];
}
