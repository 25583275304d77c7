import type { SendBatch } from '../Batcher.ts';
import { type Batch, planBatch } from '../batch.ts';
import type { Step } from '../Step.ts';
import type { Outcome } from '../types.ts';
import { UncertainError } from '../UncertainError.ts';
import { errorCode } from './errorCode.ts';
import { decodeReply, encodeBatch, encodeFence, LANE_TTL_MS } from './protocol.ts';
import type { RunScript } from './scriptRunner.ts';

/** A lane carries one batch at a time. Redis keeps its last sequence number and answer under `key`. */
interface Lane {
  readonly key: string;
  sequence: number;
}

type Results = (Outcome | Error)[];

/** Batches being asked after in the background. The fate of any more stays unknown. */
const MAX_INQUIRIES = 1024;
/** Errors that Redis gives in place of running a script, and will give again. */
const REFUSED = /^(ERR|OOM|READONLY|MISCONF|NOAUTH|WRONGPASS|NOPERM|NOREPLICAS|CROSSSLOT|Unauthorized)$/;
/** Pauses before sending again. A slot that is moving between nodes gets more patience than a lost connection. */
const RETRY_MS = [0, 5, 20, 50];
const MOVING_RETRY_MS = [...RETRY_MS, 50, 50, 100, 100, 200, 200];

/**
 * Sends batches so that each runs at most once, however often the driver or this code repeats it.
 * There are as many lanes as there have been batches in flight at once. They are not counted, because on
 * Workers a call that its request outlives never ends, and a limit would fill up for good.
 */
export function laneSender(run: RunScript, laneTag: string): SendBatch {
  const idle: Lane[] = [];
  let inquiries = 0;

  async function send(steps: Step[]): Promise<Results> {
    const lane = idle.pop() ?? openLane(steps[0]!.entries[0]!.pool.prefix, laneTag);
    const batch = planBatch(steps);
    const keys = [lane.key, ...batch.keys];
    const args = encodeBatch(++lane.sequence, batch);
    for (let attempt = 0; ; attempt++) {
      try {
        const results = decodeReply(await run(keys, args), lane.sequence, batch);
        if (results === undefined) throw new Error('Unexpected reply from Redis: the batch was void.');
        idle.push(lane);
        return results;
      } catch (cause) {
        const code = errorCode(cause);
        // After an attempt that went unanswered, not even a refusal says that the batch never ran.
        if (attempt === 0 && REFUSED.test(code)) {
          idle.push(lane);
          throw cause;
        }
        const pause = (code === 'TRYAGAIN' ? MOVING_RETRY_MS : RETRY_MS)[attempt];
        if (pause === undefined || steps.every((step) => step.abandoned)) {
          const found = inquire(lane, batch, steps);
          return steps.map(
            (_, i) =>
              new UncertainError(
                cause,
                found.then((results) => outcomeIn(results, i)),
              ),
          );
        }
        if (pause > 0) await new Promise((resolve) => setTimeout(resolve, pause));
      }
    }
  }

  /** Asks until Redis says whether the batch ran. Settlements that did not are still owed, so they go again. */
  async function inquire(lane: Lane, batch: Batch, steps: Step[]): Promise<Results | undefined> {
    const giveUpAt = ++inquiries > MAX_INQUIRIES ? 0 : performance.now() + LANE_TTL_MS / 2;
    try {
      for (let pause = 25; performance.now() < giveUpAt; pause = Math.min(2 * pause, 1000)) {
        await new Promise((resolve) => setTimeout(resolve, pause).unref?.());
        try {
          const results = decodeReply(
            await run([lane.key], encodeFence(lane.sequence)),
            lane.sequence,
            batch,
          );
          const owed = results ? [] : steps.filter((step) => step.kind === 'settle');
          // Their failure has been reported already.
          if (owed.length > 0) send(owed).catch(() => {});
          return results;
        } catch {
          // Still down.
        }
      }
      return undefined;
    } finally {
      inquiries--;
      idle.push(lane);
    }
  }

  return send;
}

function openLane(prefix: string, tag: string): Lane {
  const id = Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) => part.toString(36)).join('-');
  return { key: `${prefix}{${tag}}lane:${id}`, sequence: 0 };
}

function outcomeIn(results: Results | undefined, index: number): Outcome | undefined {
  const result = results?.[index];
  return result instanceof Error ? undefined : result;
}
