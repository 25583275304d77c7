import { MAX_TIMER_MS, parseDuration } from '@chargepool/wire';
import { sleep } from '../platform.ts';
import { check, durationField } from '../validate.ts';
import type { Runtime } from './runtime.ts';
import type { ChargeMethods } from './types.ts';

const FLUSH_PAUSE_MS = 100;

export async function drain(
  { retries, events }: Runtime,
  options: Parameters<ChargeMethods['drain']>[0] = {},
): Promise<{ owed: number }> {
  check({ timeout: durationField(0) }, options, 'drain');
  const ms = Math.min(parseDuration(options.timeout ?? '10s'), MAX_TIMER_MS);
  let timer: ReturnType<typeof setTimeout> | undefined;
  // This timer is what keeps the process alive meanwhile.
  const timeUp = new Promise<'late'>((resolve) => (timer = setTimeout(resolve, ms, 'late')));

  async function flushUsage(): Promise<void> {
    const pause = () => sleep(FLUSH_PAUSE_MS).then(() => 'again');
    while ((await Promise.race([timeUp, events.bookkeeper?.flush().catch(pause)])) === 'again');
  }

  // Usage does not wait for a settlement that may never land. Those that do land add to it.
  const [end] = await Promise.all([Promise.race([retries.drain(ms), timeUp]), flushUsage()]);
  if (end !== 'late') await flushUsage();
  clearTimeout(timer);
  return { owed: end === 'late' ? retries.owed : 0 };
}
