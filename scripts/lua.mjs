// Assembles the Redis script from its Lua files. With --lint, runs luacheck on the whole instead.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import luamin from 'luamin';

const FOLDER = new URL('../packages/server/src/stores/redis/lua/', import.meta.url);
/** In running order. Each file sees the locals of those before it, and the commonest calls return earliest. */
const ORDER = [
  ...['constants', 'lane', 'recharge', 'loneCharge', 'reply', 'plainCharges'],
  ...['protocol', 'lots', 'allowance', 'tokenBucket', 'window', 'calendar', 'balance', 'slots', 'bucket'],
  ...['notes', 'value', 'overruns', 'effects', 'charge', 'amend', 'records', 'transact'],
  ...['load', 'plainPlans', 'batch'],
];

const stray = readdirSync(FOLDER).find((file) => !ORDER.includes(file.replace(/\.lua$/, '')));
if (stray) throw new Error(`${stray} has no place in ORDER.`);
const lines = ORDER.flatMap((name) =>
  readFileSync(new URL(`${name}.lua`, FOLDER), 'utf8')
    .split('\n')
    .map((text, i) => ({ name, number: i + 1, text })),
);

if (process.argv.includes('--lint')) {
  const flags = '- --std lua51 --read-globals redis KEYS ARGV --max-line-length 130 --formatter plain';
  const input = lines.map(({ text }) => text).join('\n');
  const { status, stdout, error } = spawnSync('luacheck', flags.split(' '), { input, encoding: 'utf8' });
  if (error) throw new Error('Cannot run luacheck. "npm test" installs it.', { cause: error });
  process.stdout.write(
    stdout.replace(/^stdin:(\d+)/gm, (_, n) => `${lines[n - 1].name}.lua:${lines[n - 1].number}`),
  );
  process.exit(status);
}

const code = lines.filter(({ text }) => !/^\s*(--|$)/.test(text));
const constants = new Map(
  code
    .filter(({ name }) => name === 'constants')
    .map(({ text }) => /^local (\w+) = (.*)/.exec(text).slice(1)),
);
const script = code
  .filter(({ name }) => name !== 'constants')
  .map(({ text }) => text.trim().replace(/\b[A-Z_]+\b/g, (word) => constants.get(word) ?? word))
  .join('\n');
// It is in every bundle, and is sent to each server once.
const text = `\n${luamin.minify(script)}\n`;
// Without this first line Upstash locks the whole database for a script. Redis rejects it.
const flag = '#!lua flags=allow-key-locking';
const sha = (source) => createHash('sha1').update(source).digest('hex');
writeFileSync(
  new URL('../script.generated.ts', FOLDER),
  `// Written by scripts/lua.mjs from the files in lua/.
export const SCRIPT: string = ${JSON.stringify(text)};
export const SHA = '${sha(text)}';
export const KEY_LOCKING = '${flag}';
export const KEY_LOCKING_SHA = '${sha(flag + text)}';
`,
);
