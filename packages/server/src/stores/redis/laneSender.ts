import type { Address, Outcome } from '../../ledger/types.ts';
import type { SendBatch } from '../queues/Batcher.ts';
import type { Guesses } from '../queues/Guesses.ts';
import { planBatch } from '../step/batch.ts';
import { type Fate, UncertainError } from '../step/errors.ts';
import { inquire, type Step } from '../step/Step.ts';
import { errorCode } from './errorCode.ts';
import { guessFor } from './guess.ts';
import { encodeBatch, encodeFence } from './protocol.ts';
import { decodeReply, type Sent } from './reply.ts';
import type { RunScript } from './scriptRunner.ts';

/** A lane carries one batch at a time. Redis keeps its last sequence number and answer under `key`. */
interface Lane {
  readonly key: string;
  sequence: number;
}

type Results = (Outcome | Error)[];

/** Errors that Redis gives in place of running a script, and will give again. */
const REFUSED = /^(ERR|OOM|READONLY|MISCONF|NOAUTH|WRONGPASS|NOPERM|NOREPLICAS|CROSSSLOT|Unauthorized)$/;
/** Errors of a Redis that cannot serve anybody just now; Upstash's rate limit starts with "Your database".
 * Sending again at once would only add to its load. */
const DOWN = /^(LOADING|BUSY|MASTERDOWN|Your)$/;
/** A client with no offline queue says this while it connects. Nothing has left the process, so trying again costs nothing. */
const OFFLINE = /^(Stream isn't writeable|Cluster isn't ready|The client is offline)/;
const [OFFLINE_PAUSE_MS, MAX_OFFLINE_MS] = [20, 30_000];
/** Pauses before sending again. A slot that is moving between nodes gets more patience than a lost connection. */
const RETRY_MS = [0, 5, 20, 50];
const MOVING_RETRY_MS = [...RETRY_MS, 50, 50, 100, 100, 200, 200];

/**
 * Sends batches so that each runs at most once, however often the driver or this code repeats it.
 * There are as many lanes as there have been batches in flight at once. They are not counted, because on
 * Workers a call that its request outlives never ends, and a limit would fill up for good.
 */
export function laneSender(
  run: RunScript,
  checkEviction: (steps: Step[], key: string) => void,
  guesses: Guesses,
  laneTag: string,
  keyFor?: (address: Address) => string,
): SendBatch {
  const idle: Lane[] = [];

  async function send(steps: Step[]): Promise<Results> {
    const lane = idle.pop() ?? openLane(steps[0]!.addresses[0]!.pool.prefix, laneTag);
    const batch = planBatch(steps, keyFor);
    const keys = [lane.key, ...batch.keys];
    const sent = { sequence: ++lane.sequence, batch, guess: guessFor(batch, guesses) };
    const args = encodeBatch(sent.sequence, batch, sent.guess);
    checkEviction(steps, lane.key);
    for (let attempt = 0, offlineMs = 0; ; attempt++) {
      try {
        const results = decodeReply(await run(keys, args), sent, guesses);
        if (results === undefined) throw new Error('Unexpected reply from Redis: the batch was void.');
        idle.push(lane);
        return results;
      } catch (cause) {
        const isWanted = steps.some((step) => !step.abandoned);
        if (isWanted && offlineMs < MAX_OFFLINE_MS && OFFLINE.test(Object(cause).message)) {
          await new Promise((resolve) => setTimeout(resolve, OFFLINE_PAUSE_MS).unref?.());
          offlineMs += OFFLINE_PAUSE_MS;
          attempt--;
          continue;
        }
        const code = errorCode(cause);
        const refused = REFUSED.test(code);
        const isFutile = refused || DOWN.test(code) || steps[0]!.owed?.isOutage || !isWanted;
        const pause = isFutile ? undefined : (code === 'TRYAGAIN' ? MOVING_RETRY_MS : RETRY_MS)[attempt];
        if (pause === undefined) {
          // Not even a refusal proves that the batch never ran: drivers send it again by themselves.
          const fates = fatesOf(lane, sent, steps);
          return steps.map(
            (_, i) =>
              new UncertainError(
                cause,
                fates.then((all) => all[i]!),
                refused,
              ),
          );
        }
        if (pause > 0) await new Promise((resolve) => setTimeout(resolve, pause));
      }
    }
  }

  /** Finds out whether the batch ran, and bars it from running later. */
  async function fatesOf(lane: Lane, sent: Sent, steps: Step[]): Promise<Fate[]> {
    const fence = async () =>
      decodeReply(await run([lane.key], encodeFence(sent.sequence)), sent, guesses) ?? [];
    const results = await inquire(steps, fence);
    idle.push(lane);
    return steps.map((_, i) => {
      const result = results ? results[i] : 'unknown';
      return result === undefined || result instanceof Error ? 'not-run' : result;
    });
  }

  return send;
}

function openLane(prefix: string, tag: string): Lane {
  const id = Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) => part.toString(36)).join('-');
  return { key: `${prefix}{${tag}}lane:${id}`, sequence: 0 };
}
