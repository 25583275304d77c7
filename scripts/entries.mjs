import { readdirSync } from 'node:fs';
import { basename, dirname } from 'node:path';

/** A package's entry points by name. Every `index.ts` in its source is one, named after its folder. */
export function entriesOf(directory) {
  const files = readdirSync(`${directory}/src`, { recursive: true }).filter(
    (file) => basename(file) === 'index.ts',
  );
  const named = files.map((file) => [file === 'index.ts' ? 'index' : basename(dirname(file)), `src/${file}`]);
  return Object.fromEntries(named.sort(([a], [b]) => (a === 'index' || (b !== 'index' && a < b) ? -1 : 1)));
}
