// Writes `exports` and `typesVersions` of the three manifests from the source. With --check, fails if they differ.
import { readFileSync, writeFileSync } from 'node:fs';
import { entriesOf } from './entries.mjs';

const names = (directory) => Object.keys(entriesOf(directory));
const subpath = (name) => (name === 'index' ? '' : `/${name}`);

/** `paths` pairs each subpath with its built file, less the extension. */
function update(file, paths) {
  const text = readFileSync(file, 'utf8');
  const manifest = JSON.parse(text);
  const build = (base, letter) => ({ types: `${base}.d.${letter}ts`, default: `${base}.${letter}js` });
  manifest.exports = {
    ...Object.fromEntries(
      paths.map(([path, base]) => [path, { import: build(base, 'm'), require: build(base, 'c') }]),
    ),
    './package.json': './package.json',
  };
  const nested = paths.filter(([path]) => path !== '.');
  manifest.typesVersions = {
    '*': Object.fromEntries(nested.map(([path, base]) => [path.slice(2), [`${base}.d.cts`]])),
  };
  const wanted = `${JSON.stringify(manifest, null, 2)}\n`;
  if (wanted === text) return;
  if (process.argv.includes('--check')) throw new Error(`${file} is out of date. Run: npm run build`);
  writeFileSync(file, wanted);
}

const both = ['server', 'client'].flatMap((own) => {
  const directory = `packages/${own}`;
  update(
    `${directory}/package.json`,
    names(directory).map((name) => [`.${subpath(name)}`, `./dist/${name}`]),
  );
  return names(directory).map((name) => [`./${own}${subpath(name)}`, `./${directory}/dist/${name}`]);
});
update('package.json', both);
