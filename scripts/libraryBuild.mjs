import { readFileSync } from 'node:fs';

/** The tsdown configuration of a published package: one entry for each of its `exports`. */
export function libraryBuild(directory) {
  const { exports } = JSON.parse(readFileSync(`${directory}/package.json`, 'utf8'));
  const entry = { index: 'src/index.ts' };
  for (const path of Object.keys(exports)) {
    if (/^\.\/\w+$/.test(path)) entry[path.slice(2)] = `src/${path.slice(2)}/index.ts`;
  }
  return {
    entry,
    format: ['esm', 'cjs'],
    platform: 'neutral',
    target: 'es2022',
    fixedExtension: true,
    dts: true,
    copy: ['../../LICENSE'],
  };
}
