import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root: string = fileURLToPath(new URL('..', import.meta.url));

/** Runs a command and gives what it printed. A failure throws with all of its output. */
export async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  // Under `npm run`, npm's variables would point every child at this repository.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_(config_local_prefix|package|lifecycle)/.test(name),
  );
  const env = {
    ...Object.fromEntries(inherited),
    DO_NOT_TRACK: '1',
    UPSTASH_DISABLE_TELEMETRY: '1',
    DENO_NO_UPDATE_CHECK: '1',
    NO_COLOR: '1',
    FORCE_COLOR: undefined,
  };
  const child = spawn(command, args, { cwd, env, stdio: ['ignore', 'pipe', 'pipe'], timeout: 1_200_000 });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].on('data', (chunk) => {
      output[name] += chunk;
    });
  }
  const [code] = await once(child, 'close');
  if (code !== 0)
    throw new Error(`${command} ${args.join(' ')} failed in ${cwd}:\n${output.stdout}${output.stderr}`);
  return output.stdout;
}

export interface Project {
  dir: string;
  write(file: string, text: string): void;
  /** Runs a program that the project installed. */
  bin(name: string, ...args: string[]): Promise<string>;
}

/** An empty project outside the repository, with `packages` installed and the programs of `compat/programs`. */
export async function createProject(dir: string, packages: string[]): Promise<Project> {
  mkdirSync(dir);
  const write = (file: string, text: string) => writeFileSync(join(dir, file), text);
  write('package.json', '{ "private": true, "type": "module" }');
  cpSync(join(root, 'compat/programs'), dir, { recursive: true });
  await run(dir, 'npm', 'install', '--no-audit', '--no-fund', '--save-exact', ...packages);
  return { dir, write, bin: (name, ...args) => run(dir, join(dir, 'node_modules/.bin', name), ...args) };
}

/** Runs one of the test files in this folder. */
export async function runTest(name: string): Promise<void> {
  const options = ['--config', 'compat/vitest.config.mjs', '--root', '.'];
  await run(root, 'npx', '--no', '--', 'vitest', 'run', ...options, `${name}.test`);
}
