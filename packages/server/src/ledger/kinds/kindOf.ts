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

/** The kind of a bucket, or of limits. */
export function kindOf({ kind }: { readonly kind: KindName }): Kind {
  // Looking a field up by a name that varies is slow, and a step asks this dozens of times.
  if (kind === 'token-bucket') return tokenBucket;
  return kind === 'calendar' ? calendar : kind === 'balance' ? balance : KINDS[kind];
}
