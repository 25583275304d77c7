import type { Address, Outcome } from '../../ledger/types.ts';
import type { SendBatch } from '../queues/Batcher.ts';
import { type Batch, planBatch } from '../step/batch.ts';
import { isUncertain, UncertainError } from '../step/errors.ts';
import type { Step } from '../step/Step.ts';
import { errorCode } from './errorCode.ts';
import type { Inquiries } from './Inquiries.ts';
import { decodeReply, encodeBatch, encodeFence } from './protocol.ts';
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
  inquiries: Inquiries,
  laneTag: string,
  keyFor?: (address: Address) => string,
): SendBatch {
  const idle: Lane[] = [];

  async function send(steps: Step[]): Promise<Results> {
    const lane = idle.pop() ?? openLane(steps[0]!.addresses[0]!.pool.prefix, laneTag);
    const batch = planBatch(steps, keyFor);
    const keys = [lane.key, ...batch.keys];
    const args = encodeBatch(++lane.sequence, batch);
    for (let attempt = 0; ; attempt++) {
      try {
        const results = decodeReply(await run(keys, args), lane.sequence, batch);
        if (results === undefined) throw new Error('Unexpected reply from Redis: the batch was void.');
        idle.push(lane);
        inquiries.resume();
        return results;
      } catch (cause) {
        const code = errorCode(cause);
        const refused = REFUSED.test(code);
        const isFutile =
          refused || DOWN.test(code) || inquiries.isOutage || steps.every((step) => step.abandoned);
        const pause = isFutile ? undefined : (code === 'TRYAGAIN' ? MOVING_RETRY_MS : RETRY_MS)[attempt];
        if (pause === undefined) {
          // Not even a refusal proves that the batch never ran: drivers send it again by themselves.
          const found = inquire(lane, batch, steps);
          return steps.map(
            (step) =>
              new UncertainError(
                cause,
                found.then((outcomeOf) => outcomeOf(step)),
                refused,
              ),
          );
        }
        if (pause > 0) await new Promise((resolve) => setTimeout(resolve, pause));
      }
    }
  }

  /** Finds out whether the batch ran. Settlements that did not are still owed, so they go again. */
  async function inquire(
    lane: Lane,
    batch: Batch,
    steps: Step[],
  ): Promise<(step: Step) => Outcome | Promise<Outcome | undefined> | undefined> {
    const owed = steps.filter((step) => step.kind === 'settle');
    const { sequence } = lane;
    const fence = async () =>
      decodeReply(await run([lane.key], encodeFence(sequence)), sequence, batch) ?? 'void';
    const answer = steps.every((step) => step.kind === 'read')
      ? undefined
      : await inquiries.add<Results | 'void'>(fence, owed.length > 0);
    idle.push(lane);
    const [asked, results] =
      answer !== 'void' ? [steps, answer] : [owed, owed.length > 0 ? await send(owed) : []];
    return (step) => {
      const result = results?.[asked.indexOf(step)];
      return isUncertain(result) ? result.outcome : result instanceof Error ? undefined : result;
    };
  }

  return send;
}

function openLane(prefix: string, tag: string): Lane {
  const id = Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) => part.toString(36)).join('-');
  return { key: `${prefix}{${tag}}lane:${id}`, sequence: 0 };
}
