import type { SendBatch } from '../store/Batcher.ts';
import { type Batch, planBatch } from '../store/batch.ts';
import type { Step } from '../store/Step.ts';
import type { Outcome } from '../store/types.ts';
import { UncertainError } from '../store/UncertainError.ts';
import { errorCode } from './errorCode.ts';
import { decodeReply, encodeBatch, encodeFence } from './protocol.ts';
import { LANE_TTL_MS } from './script.ts';
import type { RunScript } from './scriptRunner.ts';

/** A lane carries one batch at a time. Redis keeps its last sequence number and answer under `key`. */
interface Lane {
  readonly key: string;
  sequence: number;
}

type Results = (Outcome | Error)[];

const MAX_LANES = 1024;
/** Errors that Redis gives in place of running a script, and will give again. */
const REFUSED = /^(ERR|OOM|READONLY|MISCONF|NOAUTH|WRONGPASS|NOPERM|NOREPLICAS|CROSSSLOT|Unauthorized)$/;
/** Pauses before sending again. A slot that is moving between nodes gets more patience than a lost connection. */
const RETRY_MS = [0, 5, 20, 50];
const MOVING_RETRY_MS = [...RETRY_MS, 50, 50, 100, 100, 200, 200];

/**
 * Sends batches so that each runs at most once, however often the driver or this code repeats it.
 * There are as many lanes as there have been batches in flight at once.
 */
export function laneSender(run: RunScript, laneTag: string): SendBatch {
  const idle: Lane[] = [];
  let count = 0;

  async function send(steps: Step[]): Promise<Results> {
    const lane = idle.pop() ?? openLane(steps[0]!.entries[0]!.pool.prefix);
    const batch = planBatch(steps);
    const keys = [lane.key, ...batch.keys];
    const args = encodeBatch(++lane.sequence, batch);
    let mayHaveRun = false;
    for (let attempt = 0; ; attempt++) {
      try {
        const results = decodeReply(await run(keys, args), lane.sequence, batch);
        if (results === undefined) throw new Error('Unexpected reply from Redis: the batch was void.');
        idle.push(lane);
        return results;
      } catch (cause) {
        const code = errorCode(cause);
        if (REFUSED.test(code) && !mayHaveRun) {
          idle.push(lane);
          throw cause;
        }
        mayHaveRun = true;
        const pause = (code === 'TRYAGAIN' ? MOVING_RETRY_MS : RETRY_MS)[attempt];
        if (pause === undefined || steps.every((step) => step.abandoned))
          return uncertain(lane, batch, steps, cause);
        if (pause > 0) await new Promise((resolve) => setTimeout(resolve, pause));
      }
    }
  }

  function uncertain(lane: Lane, batch: Batch, steps: Step[], cause: unknown): Results {
    const found = findOut(lane, batch).finally(() => idle.push(lane));
    return steps.map((_, i) => {
      const outcome = found.then((results) => (results?.[i] instanceof Error ? undefined : results?.[i]));
      return new UncertainError(cause, outcome);
    });

    /** Asks in the background until Redis answers. Settlements that did not run are still owed, so they go again. */
    async function findOut(lane: Lane, batch: Batch): Promise<Results | undefined> {
      const giveUpAt = performance.now() + LANE_TTL_MS / 2;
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
    }
  }

  function openLane(prefix: string): Lane {
    if (count >= MAX_LANES) throw new Error(`${MAX_LANES} calls to Redis are still unanswered.`);
    count++;
    const id = Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) => part.toString(36)).join('-');
    return { key: `${prefix}{${laneTag}}lane:${id}`, sequence: 0 };
  }

  return send;
}
