import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { ChargeRedis } from '@chargepool/server';
import { createApp } from './createApp.ts';

const {
  REDIS_URL,
  UPSTASH_REDIS_REST_URL: url,
  UPSTASH_REDIS_REST_TOKEN: token,
  PORT = '3000',
} = process.env;

async function chooseStore(): Promise<[name: string, redis?: ChargeRedis]> {
  if (REDIS_URL) {
    const { Redis } = await import('ioredis');
    // chargepool logs store failures itself, and less often.
    return ['Redis', new Redis(REDIS_URL).on('error', () => {})];
  }
  if (url && token)
    return ['Upstash', new (await import('@upstash/redis')).Redis({ url, token, enableTelemetry: false })];
  if (url || token)
    throw new Error('Set both UPSTASH_REDIS_REST_URL and UPSTASH_REDIS_REST_TOKEN, or neither.');
  return ['memory'];
}

const [store, redis] = await chooseStore();
const server = createServer(createApp({ redis }))
  .listen(Number(PORT), '127.0.0.1', () => {
    console.log(
      `chargepool demo (${store} store): http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    );
  })
  .on('error', (error) => {
    console.error(`${error.message}. Choose another port with PORT=3001 npm start.`);
    process.exit(1);
  });
