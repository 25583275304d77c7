import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** The repository's root folder. */
export const root = fileURLToPath(new URL('..', import.meta.url));

/** The environment of every tool that the scripts start. */
export const env = {
  ...process.env,
  DO_NOT_TRACK: '1',
  TURBO_TELEMETRY_DISABLED: '1',
  NEXT_TELEMETRY_DISABLED: '1',
  UPSTASH_DISABLE_TELEMETRY: '1',
};

/** Runs a command in view of the user, and throws if it fails. */
export function run(command, args, cwd = root) {
  const shell = process.platform === 'win32';
  const { status, error } = spawnSync(command, args, { cwd, env, shell, stdio: 'inherit' });
  if (status !== 0) throw error ?? new Error(`Failed: ${command} ${args.join(' ')}`);
}

/** Whether a command exists and exits with 0. Prints nothing. */
export function succeeds(command, args) {
  return spawnSync(command, args, { cwd: root, env, stdio: 'ignore' }).status === 0;
}
