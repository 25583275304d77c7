import { Cluster, Redis } from 'ioredis';
import { TOKEN } from './restBridge.ts';

export const CLIENT_NAMES = ['ioredis', 'iovalkey', 'node-redis', '@upstash/redis'] as const;
export type ClientName = (typeof CLIENT_NAMES)[number];

export interface Connection {
  redis: { eval: (...args: never[]) => unknown };
  close(): void;
}

const host = '127.0.0.1';
const ignore = () => {};

/** A real client with its default settings. For @upstash/redis, `port` is that of a REST bridge. */
export async function connect(name: ClientName, port: number): Promise<Connection> {
  if (name === '@upstash/redis') {
    const { Redis: Upstash } = await import('@upstash/redis');
    return {
      redis: new Upstash({ url: `http://${host}:${port}`, token: TOKEN, enableTelemetry: false }),
      close: ignore,
    };
  }
  if (name === 'node-redis') {
    const { createClient } = await import('redis');
    const redis = await createClient({ socket: { host, port } }).on('error', ignore).connect();
    return { redis, close: () => redis.destroy() };
  }
  const redis =
    name === 'ioredis'
      ? new Redis(port, host).on('error', ignore)
      : new (await import('iovalkey')).Redis(port, host).on('error', ignore);
  await redis.ping();
  return { redis, close: () => redis.disconnect() };
}

export async function connectCluster(
  name: 'ioredis' | 'node-redis',
  ports: number[],
  keyPrefix?: string,
): Promise<Connection> {
  const prefixed = keyPrefix ? { keyPrefix } : {};
  if (name === 'node-redis') {
    const { createCluster } = await import('redis');
    const redis = createCluster({
      rootNodes: ports.map((port) => ({ socket: { host, port } })),
      ...prefixed,
    });
    await redis.on('error', ignore).connect();
    return { redis, close: () => redis.destroy() };
  }
  const redis = new Cluster(
    ports.map((port) => ({ host, port })),
    prefixed,
  ).on('error', ignore);
  await redis.ping();
  return { redis, close: () => redis.disconnect() };
}
