import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `check` gives something truthy without throwing. */
export async function until<T>(what: string, check: () => T | Promise<T>, timeoutMs = 30_000): Promise<T> {
  let cause: unknown;
  for (const giveUpAt = Date.now() + timeoutMs; Date.now() < giveUpAt; await sleep(20)) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`Gave up waiting for ${what}.`, { cause });
}

const NOBODY = 65_534;

/** Who to run a server as, if it refuses to run as root. */
export function unprivileged(): { uid: number; gid: number } | undefined {
  return process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
}

export async function stopProcess(child: ChildProcess, signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
  if (child.exitCode !== null || child.signalCode !== null) return;
  child.kill(signal);
  await once(child, 'exit');
}

/** Resolves when the process prints `ready`, and rejects with its output if it ends first. */
export function whenReady(child: ChildProcess, ready: RegExp): Promise<void> {
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  child.once('exit', () => process.off('exit', kill));
  return new Promise((resolve, reject) => {
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream?.on('data', (chunk) => {
        output = output.slice(-4000) + chunk;
        if (ready.test(output)) resolve();
      });
    }
    child.once('error', (cause) =>
      reject(new Error(`Cannot start ${child.spawnfile}. "npm test" installs it.`, { cause })),
    );
    child.once('exit', () => reject(new Error(`${child.spawnfile} ended:\n${output}`)));
  });
}

export interface Child {
  /** Sends a message, and resolves with the next one that comes back. */
  ask<Answer>(message: object): Promise<Answer>;
  /** kill -9. */
  stop(): Promise<void>;
}

/** Runs a TypeScript file that answers messages, in a process of its own. */
export function startChild(file: URL, nodeOptions: string[] = []): Child {
  const child = fork(file, { execArgv: ['--import', 'tsx', ...nodeOptions] });
  return {
    ask: (message) =>
      new Promise((resolve, reject) => {
        const ended = (code: number | null) => reject(new Error(`${file} ended with code ${code}.`));
        child.once('exit', ended).once('message', (answer) => {
          child.off('exit', ended);
          resolve(answer as never);
        });
        child.send(message);
      }),
    stop: () => stopProcess(child),
  };
}

/** Numbers in [0, 1) from a Lehmer generator. */
export function seededRandom(seed: number): () => number {
  const modulus = 2 ** 31 - 1;
  let state = ((seed * 1_000_003) % (modulus - 1)) + 1;
  return () => {
    state = (state * 48_271) % modulus;
    return (state - 1) / (modulus - 1);
  };
}
