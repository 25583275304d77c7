import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { stopProcess } from './processes.ts';

const HOST = `
local data, chunks = {}, {}
unpack = table.unpack
redis = { call = function(name, ...)
  local args = { ... }
  if name == 'SET' then
    for i = 3, #args do if args[i] == 'NX' and data[args[1]] then return false end end
    data[args[1]] = args[2]
    return true
  end
  local found, count = {}, 0
  for i, key in ipairs(args) do found[i], count = data[key] or false, count + (data[key] and 1 or 0) end
  return name == 'MGET' and found or count
end }
for line in io.lines() do
  local script
  script, KEYS, ARGV = load('return ' .. line)()
  chunks[script] = chunks[script] or assert(load((script:gsub('^#![^\\n]*', ''))))
  local ok, reply = pcall(chunks[script])
  print(ok and reply or 'ERR ' .. reply)
  io.stdout:flush()
end`;

/** Runs scripts under Lua 5.4, whose numbers are Dragonfly's, over a table that stands in for Redis's three commands. */
export function startLua54(): {
  eval(script: string, keys: string[], args: string[]): Promise<string>;
  stop(): Promise<void>;
} {
  const child = spawn('lua5.4', ['-e', HOST], { stdio: ['pipe', 'pipe', 'inherit'] });
  const replies = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    async eval(script, keys, args) {
      const list = (texts: string[]) => `{${JSON.stringify(texts).slice(1, -1)}}`;
      child.stdin.write(`${JSON.stringify(script)},${list(keys)},${list(args)}\n`);
      const { value = 'ERR Lua has ended' } = await replies.next();
      if (value.startsWith('ERR')) throw new Error(value);
      return value;
    },
    stop: () => stopProcess(child),
  };
}
