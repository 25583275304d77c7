// What users can see of the built packages.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';
import { expect, test } from 'vitest';

const json = (path) => JSON.parse(readFileSync(path, 'utf8'));
const PACKAGES = ['server', 'client'];
const entries = PACKAGES.flatMap((name) =>
  Object.entries(json(`packages/${name}/package.json`).exports)
    .filter(([, target]) => target.import)
    .map(([path, { import: target }]) => ({
      name: `${name}${path.slice(1)}`,
      types: `packages/${name}/${target.types.slice(2)}`,
      code: `packages/${name}/${target.default.slice(2)}`,
    })),
);

const program = ts.createProgram(
  entries.map(({ types }) => types),
  { module: ts.ModuleKind.NodeNext, types: [] },
);
const checker = program.getTypeChecker();
const exportsOf = ({ types }) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types)));

function declarationsOf(name) {
  const printer = ts.createPrinter({ removeComments: true });
  const files = readdirSync(`packages/${name}/dist`).filter((file) => file.endsWith('.d.mts'));
  return files
    .map((file) => program.getSourceFile(`packages/${name}/dist/${file}`))
    .flatMap((file) =>
      file.statements
        .filter((node) => !ts.isImportDeclaration(node) && !ts.isExportDeclaration(node))
        .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, file)),
    )
    .sort();
}

test('the public API is the one in api.snapshot.txt; accept an addition with `npx vitest run api -u`', async () => {
  const lists = entries.map(
    (entry) =>
      `@chargepool/${entry.name}: ${exportsOf(entry)
        .map(({ name }) => name)
        .sort()
        .join(', ')}`,
  );
  const text = [
    ...lists,
    ...PACKAGES.flatMap((name) => [`\n// @chargepool/${name}`, ...declarationsOf(name)]),
  ].join('\n');
  expect(text).not.toMatch(/\bany\b/);
  await expect(`${text}\n`).toMatchFileSnapshot('api.snapshot.txt');
});

test('every export has JSDoc, and every value an example', () => {
  const lacking = entries.flatMap(exportsOf).filter((alias) => {
    const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
    const needsExample =
      symbol.flags & ts.SymbolFlags.Value && !symbol.getJsDocTags().some(({ name }) => name === 'example');
    return symbol.getDocumentationComment(checker).length === 0 || needsExample;
  });
  expect(lacking.map(({ name }) => name)).toEqual([]);
});

test('an entry loads no framework but its own, and nothing of Node', async () => {
  const imports = {};
  for (const { name, code } of entries) {
    const { metafile } = await build({
      entryPoints: [code],
      bundle: true,
      packages: 'external',
      format: 'esm',
      write: false,
      metafile: true,
    });
    const paths = Object.values(metafile.outputs).flatMap((output) => output.imports.map(({ path }) => path));
    const peers = paths.filter(
      (path) => !/^(@noble\/hashes\/.*|ipaddr\.js)$/.test(path) || name.startsWith('client'),
    );
    if (peers.length > 0) imports[name] = [...new Set(peers)].sort();
    expect(readFileSync(code, 'utf8')).not.toMatch(/\b(Buffer|process\.|setImmediate)\b/);
  }
  expect(imports).toEqual({
    'server/trpc': ['@trpc/server', '@trpc/server/observable'],
    'server/graphql': ['graphql'],
    'server/apollo': ['graphql'],
    'server/otel': ['@opentelemetry/api'],
    'client/trpc': ['@trpc/client', '@trpc/server/observable'],
    'client/react': ['@tanstack/react-query', 'react'],
  });
});

test('no built file loads an entry, so entries load in any order', () => {
  const loaded = PACKAGES.flatMap((name) =>
    readdirSync(`packages/${name}/dist`)
      .filter((file) => /\.[cm]js$/.test(file))
      .flatMap((file) => [
        ...readFileSync(`packages/${name}/dist/${file}`, 'utf8').matchAll(/"\.\/([^"]+)\.[cm]js"/g),
      ])
      .map(([, base]) => `packages/${name}/dist/${base}.mjs`),
  );
  expect([loaded.length > 50, entries.filter(({ code }) => loaded.includes(code))]).toEqual([true, []]);
});

test('the root package offers every entry, with the same dependencies', () => {
  const [root, server, client] = ['.', 'packages/server', 'packages/client'].map((dir) =>
    json(`${dir}/package.json`),
  );
  expect(entries.map(({ name }) => root.exports[`./${name}`]?.import.default)).toEqual(
    entries.map(({ code }) => `./${code}`),
  );
  expect([root.dependencies, root.peerDependencies]).toEqual([
    server.dependencies,
    { ...server.peerDependencies, ...client.peerDependencies },
  ]);
});

const layers = ['ledger', 'stores', 'system', 'adapters', 'accounts', 'monitoring'];
/** They import no layer. */
const sharedByAll = [
  'RecentMap.ts',
  'groupsOf.ts',
  'platform.ts',
  'sharedSymbols.ts',
  'show.ts',
  'validate.ts',
];
const layerOf = (file) => layers.indexOf(file.split('/')[0]);
const importsByFile = new Map(
  readdirSync('packages/server/src', { recursive: true })
    .filter((file) => /\/[^.]+\.ts$/.test(file) && layerOf(file) >= 0)
    .map((file) => [
      file,
      [
        ...readFileSync(`packages/server/src/${file}`, 'utf8').matchAll(
          /(type )?\{[^{}]*\} from '(\.[^']+)'/g,
        ),
      ].map(([, isType, path]) => ({ path: join(dirname(file), path), isType })),
    ]),
);

test('imports in the server run one way: monitoring, accounts, adapter, system, store, ledger', () => {
  const wrong = [...importsByFile].flatMap(([file, imports]) =>
    imports
      .filter(
        ({ path }) => !sharedByAll.includes(path) && (layerOf(path) > layerOf(file) || layerOf(path) < 0),
      )
      .map(({ path }) => `${file} imports ${path}`),
  );
  expect([importsByFile.size > 50, wrong]).toEqual([true, []]);
});

test('no import runs in a circle, nor among the stores and the system one of types', () => {
  const circles = [];
  const seen = new Set();
  function visit(file, trail) {
    if (trail.includes(file)) return circles.push([...trail.slice(trail.indexOf(file)), file].join(' > '));
    if (seen.has(file)) return;
    seen.add(file);
    for (const { path, isType } of importsByFile.get(file) ?? [])
      if (!isType || /^(stores|system)/.test(file)) visit(path, [...trail, file]);
  }
  for (const file of importsByFile.keys()) visit(file, []);
  expect(circles).toEqual([]);
});
