import type { Driver } from './drivers.ts';
import { errorCode } from './errorCode.ts';
import { KEY_LOCKING, KEY_LOCKING_SHA, SCRIPT, SHA } from './script.generated.ts';

export type RunScript = (keys: string[], args: string[]) => Promise<unknown>;

/** Runs the script by EVALSHA, by EVAL when the server has lost it, and with key locking until that is rejected. */
export function scriptRunner(driver: Driver): RunScript {
  let script = { source: KEY_LOCKING + SCRIPT, sha: KEY_LOCKING_SHA };
  const keyLocking = script;

  async function recover(
    error: unknown,
    tried: typeof script,
    keys: string[],
    args: string[],
  ): Promise<unknown> {
    try {
      if (errorCode(error) !== 'NOSCRIPT') throw error;
      return await driver.eval(tried.source, keys, args);
    } catch (cause) {
      if (tried !== keyLocking || !rejectsFlag(cause)) throw cause;
      if (script === keyLocking) script = { source: SCRIPT, sha: SHA };
      return run(keys, args);
    }
  }

  function run(keys: string[], args: string[]): Promise<unknown> {
    const tried = script;
    const reply = driver.evalSha
      ? driver.evalSha(tried.sha, keys, args)
      : driver.eval(tried.source, keys, args);
    return Promise.resolve(reply).catch((error) => recover(error, tried, keys, args));
  }

  return run;
}

/** Redis 7 complains of the flag; older servers cannot compile a first line that starts with `#`. */
function rejectsFlag(error: unknown): boolean {
  const [complaint] = String(error instanceof Error ? error.message : error).split(', command was:');
  return /shebang|flag|compil|unexpected symbol|syntax/i.test(complaint!);
}
