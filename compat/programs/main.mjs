import assert from 'node:assert/strict';
import Redis from 'ioredis';
import { createApp } from './app.mjs';
import { exercise } from './exercise.mjs';

const [port, runtime] = process.argv.slice(2);
assert.ok(process.versions[runtime] ?? process.version.startsWith(runtime), `Not ${runtime}`);
const redis = new Redis(Number(port), '127.0.0.1');
const app = createApp(redis);
await exercise((url, init) => app(new Request(url, init)), 'http://localhost');
redis.disconnect();
