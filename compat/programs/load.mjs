// Loads each named entry by import and by require, and checks that both give the same exports.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

for (const entry of process.argv.slice(2)) {
  const names = Object.keys(await import(entry));
  assert.ok(names.length > 0, entry);
  assert.deepEqual(Object.keys(createRequire(import.meta.url)(entry)).sort(), names);
}
