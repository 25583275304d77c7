import { sleep } from '../../platform.ts';
import type { Driver } from './drivers.ts';
import { errorCode } from './errorCode.ts';
import { KEY_LOCKING, KEY_LOCKING_SHA, SCRIPT, SHA } from './script.generated.ts';

export type RunScript = (keys: string[], args: string[]) => Promise<unknown>;

/** How long calls wait for another to bring the script, which may be going to a dead node, or have been cancelled. */
const [LOAD_MS, LOOK_MS] = [1000, 4];

/**
 * Runs the script by EVALSHA, and with key locking until that is rejected. When the server has lost it, one call sends
 * it by EVAL, and the others try their EVALSHA again after that one.
 */
export function scriptRunner(driver: Driver): RunScript {
  let script = { source: KEY_LOCKING + SCRIPT, sha: KEY_LOCKING_SHA };
  const keyLocking = script;
  /** Until when others wait for an EVAL. It is replaced when one begins or ends, which makes an earlier NOSCRIPT old news. */
  let load = { until: 0 };

  async function reload(
    tried: typeof script,
    isNews: boolean,
    keys: string[],
    args: string[],
  ): Promise<unknown> {
    if (isNews && load.until <= performance.now()) {
      const own = { until: performance.now() + LOAD_MS };
      load = own;
      try {
        return await driver.eval(tried.source, keys, args);
      } finally {
        own.until = 0;
        if (load === own) load = { until: 0 };
      }
    }
    // On Workers a request cannot await another's promise.
    for (const awaited = load; awaited.until > performance.now(); ) await sleep(LOOK_MS);
    return run(keys, args);
  }

  function run(keys: string[], args: string[]): Promise<unknown> {
    const [tried, loadBefore] = [script, load];
    const reply = driver.evalSha
      ? driver.evalSha(tried.sha, keys, args)
      : driver.eval(tried.source, keys, args);
    return Promise.resolve(reply).catch(async (error) => {
      try {
        if (errorCode(error) !== 'NOSCRIPT') throw error;
        return await reload(tried, load === loadBefore && tried === script, keys, args);
      } catch (cause) {
        if (tried !== keyLocking || !rejectsFlag(cause)) throw cause;
        if (script === keyLocking) script = { source: SCRIPT, sha: SHA };
        return run(keys, args);
      }
    });
  }

  return run;
}

/** Redis 7 complains of the flag; older servers cannot compile a first line that starts with `#`. */
function rejectsFlag(error: unknown): boolean {
  const [complaint] = String(error instanceof Error ? error.message : error).split(', command was:');
  return /shebang|flag|compil|unexpected symbol|syntax/i.test(complaint!);
}
