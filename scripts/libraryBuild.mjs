import { entriesOf } from './entries.mjs';

/** The tsdown configuration of a published package. */
export function libraryBuild(directory) {
  return {
    entry: entriesOf(directory),
    format: ['esm', 'cjs'],
    platform: 'neutral',
    target: 'es2022',
    fixedExtension: true,
    dts: true,
    copy: ['../../LICENSE'],
  };
}
