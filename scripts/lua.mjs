// Assembles the Redis script from its Lua files. With --lint, runs luacheck on them instead.
// A file names those whose locals it uses in lines of `--- @include <names>`. Each is written out once, before its first user.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import luamin from 'luamin';

const FOLDER = new URL('../packages/server/src/stores/redis/lua/', import.meta.url);

/** By name, in running order. */
const files = new Map();
function include(name, users) {
  if (users.includes(name))
    throw new Error(`The Lua files include each other: ${[...users, name].join(', ')}.`);
  if (files.has(name)) return;
  const text = readFileSync(new URL(`${name}.lua`, FOLDER), 'utf8');
  const includes = [...text.matchAll(/^--- @include (.*)/gm)].flatMap(([, names]) => names.split(' '));
  for (const other of includes) include(other, [...users, name]);
  files.set(name, { text, includes });
}
include('main', []);
const stray = readdirSync(FOLDER).find((file) => !files.has(file.replace(/\.lua$/, '')));
if (stray) throw new Error(`No file includes ${stray}.`);
const lines = [...files].flatMap(([name, file]) =>
  file.text.split('\n').map((text, i) => ({ name, number: i + 1, text })),
);

function luacheck(args, options) {
  const flags = '--std lua51 --read-globals redis KEYS ARGV --max-line-length 140 --formatter plain';
  const result = spawnSync('luacheck', [...args, ...flags.split(' ')], { encoding: 'utf8', ...options });
  if (result.error) throw new Error('Cannot run luacheck. "npm test" installs it.', { cause: result.error });
  process.stdout.write(
    result.stdout.replace(/^stdin:(\d+)/gm, (_, n) => `${lines[n - 1].name}.lua:${lines[n - 1].number}`),
  );
  return result.status;
}

/** Checks each file alone, so that a local of a file which it does not include shows as undefined. */
function checkIncludes() {
  const cwd = mkdtempSync(join(tmpdir(), 'chargepool-lua-'));
  const localsOf = (name) =>
    [...files.get(name).text.matchAll(/^local (?:function )?([\w, ]+)/gm)].map(([, names]) =>
      names.replaceAll(',', ''),
    );
  for (const [name, { text, includes }] of files)
    writeFileSync(
      join(cwd, `${name}.lua`),
      text.replace(/^.*/, `-- luacheck: globals _ ${includes.flatMap(localsOf).join(' ')}`),
    );
  const status = luacheck(['.', '--only', '11'], { cwd });
  rmSync(cwd, { recursive: true });
  return status;
}

if (process.argv.includes('--lint'))
  process.exit(luacheck(['-'], { input: lines.map(({ text }) => text).join('\n') }) || checkIncludes());

const codeOf = (name) => files.get(name).text.replace(/^\s*--.*\n/gm, '');
const constants = new Map(
  [...codeOf('constants').matchAll(/^local (\w+) = (.*)/gm)].map((found) => found.slice(1)),
);

/** A chunk may have only 200 locals. So each file is a block, and only what other files use is declared outside it. */
function blockOf(name) {
  const users = [...files.keys()].filter((other) => files.get(other).includes.includes(name));
  const used = new Set(users.flatMap((user) => codeOf(user).match(/\w+/g) ?? []));
  const shared = [];
  const body = codeOf(name).replace(/^local (function )?([\w, ]+)/gm, (line, keyword = '', names) => {
    const own = names.match(/\w+/g);
    if (!own.some((each) => used.has(each))) return line;
    shared.push(...own);
    return keyword + names;
  });
  return `${shared.length > 0 ? `local ${shared.join()}\n` : ''}do\n${body}\nend`;
}

const script = [...files.keys()]
  .filter((name) => name !== 'constants')
  .map(blockOf)
  .join('\n')
  .replace(/\b[A-Z_]+\b/g, (word) => constants.get(word) ?? word);

/** luamin gives its shortest names to the locals that it meets first. So a block that is then cut off declares the commonest. */
function minified(code) {
  const uses = new Map();
  for (const word of code.match(/(?<![.\w])[a-z]\w*/g)) uses.set(word, (uses.get(word) ?? 0) + 1);
  const declared = [...code.matchAll(/(?:local (?:function )?|function [\w.]+\()([\w, ]+)/g)];
  const locals = [...new Set(declared.flatMap(([, names]) => names.match(/\w+/g)))];
  const commonest = locals.sort((a, b) => (uses.get(b) ?? 0) - (uses.get(a) ?? 0)).slice(0, 52);
  return luamin.minify(`do local ${commonest.join()} end\n${code}`).replace(/^do local [\w,]+ end;/, '');
}

// It is in every bundle, and is sent to each server once.
const text = `\n${minified(script)}\n`;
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
