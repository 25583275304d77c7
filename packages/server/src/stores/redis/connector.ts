import { sleep } from '../../platform.ts';
import type { Database } from '../engine/Database.ts';
import { MARKER_MS } from '../engine/replay.ts';
import { UnreachableError } from '../errors.ts';
import type { Driver } from './drivers.ts';
import { errorCode } from './errorCode.ts';
import { evictionCheck } from './evictionCheck.ts';
import { decodeRead, encodeSwap } from './protocol.ts';
import { scriptRunner } from './scriptRunner.ts';

/** Errors that Redis gives in place of running a script, and will give again. */
const REFUSED = /^(ERR|OOM|READONLY|MISCONF|NOAUTH|WRONGPASS|NOPERM|NOREPLICAS|CROSSSLOT|Unauthorized)$/;
/** Errors of a Redis that can serve nobody just now. Upstash's rate limit starts with "Your database". */
const DOWN = /^(LOADING|BUSY|MASTERDOWN|Your)$/;
/** A client with no offline queue says this while it connects. Nothing has left the process, so trying again costs nothing. */
const OFFLINE = /^(Stream isn't writeable|Cluster isn't ready|The client is offline)/;
const [OFFLINE_PAUSE_MS, MAX_OFFLINE_MS] = [20, 30_000];
/** Pauses before sending again. A slot that is moving between nodes gets more patience than a lost connection. */
const RETRY_MS = [0, 5, 20, 50];
const MOVING_RETRY_MS = [...RETRY_MS, 50, 50, 100, 100, 200, 200];
/** A region may be away for a week, and still recognise the changes that it has had. */
const REPLICATION_MARKER_MS = 7 * 86_400_000;

type Steps = Parameters<Database['connect']>[1];

/** Reads and swaps through the script. A swap has a replay marker, so it is sent again at once if the connection drops. */
export function connector(driver: Driver): Database['connect'] {
  const [run, checkEviction] = [scriptRunner(driver), evictionCheck(driver)];

  async function retry(cause: unknown, round: Steps, sendAgain: () => Promise<unknown>): Promise<unknown> {
    for (let attempt = 0, offlineMs = 0; ; ) {
      const [code, isWanted] = [errorCode(cause), round.some(({ step }) => !step.abandoned)];
      if (REFUSED.test(code)) throw cause;
      const isOffline = offlineMs < MAX_OFFLINE_MS && OFFLINE.test(Object(cause).message);
      const isFutile = !isOffline && (DOWN.test(code) || round[0]!.step.host.retries.isOutage);
      const pause = isOffline
        ? OFFLINE_PAUSE_MS
        : (code === 'TRYAGAIN' ? MOVING_RETRY_MS : RETRY_MS)[attempt++];
      if (!isWanted || isFutile || pause === undefined)
        throw new UnreachableError('Redis did not answer.', { cause });
      if (isOffline) offlineMs += pause;
      if (pause > 0) await sleep(pause, !isOffline);
      try {
        return await sendAgain();
      } catch (error) {
        cause = error;
      }
    }
  }

  return (use, round) =>
    use({
      async read(keys) {
        const reply = await run(keys, []).catch((cause) => retry(cause, round, () => run(keys, [])));
        return decodeRead(`${reply}`);
      },
      swap(swap) {
        const keys = [swap.marker!.key, ...swap.cells.map(({ key }) => key)];
        const markerMs = round.some(({ step }) => step.isReplication) ? REPLICATION_MARKER_MS : undefined;
        checkEviction(round, keys[0]!);
        // The first copy may still be on its way. So a second one leaves its marker even if it writes nothing else.
        const sendAgain = () => run(keys, encodeSwap(swap, markerMs ?? MARKER_MS));
        const onFailure = (cause: unknown) =>
          keys.length > 1 ? retry(cause, round, sendAgain).then(String) : Promise.reject(cause);
        return run(keys, encodeSwap(swap, markerMs)).then(String, onFailure);
      },
    });
}
