import { createHash } from 'node:crypto';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { listen } from './listen.ts';

export const TOKEN = 'bridge-secret-token';
const KEY_LOCKING = '#!lua flags=allow-key-locking';

export interface RestBridge {
  url: string;
  port: number;
  token: string;
  requests: number;
  /** Scripts that ran with Upstash's key-locking flag. */
  keyLockedRuns: number;
  /** While set, requests get an HTML 502 or a 401, or are rate-limited. With '-after', the command runs first. */
  fault: '502' | '502-after' | '401' | '401-after' | 'rate-limited' | undefined;
  stop(): Promise<void>;
}

/**
 * Upstash's REST protocol in front of a real Redis, which runs every command. With `keyLocking` it accepts
 * Upstash's script flag, as the hosted service does, by removing it before Redis sees it.
 */
export async function startRestBridge(
  redisPort: number,
  { delayMs = 0, keyLocking = false } = {},
): Promise<RestBridge> {
  const redis = new Redis(redisPort, '127.0.0.1', { retryStrategy: () => 20 }).on('error', () => {});
  const unflaggedShas = new Map<string, string>();

  function unflagged([name = '', script = '', ...rest]: string[]): string[] | undefined {
    if (/^eval$/i.test(name) && script.startsWith(KEY_LOCKING)) {
      const plain = script.slice(KEY_LOCKING.length);
      unflaggedShas.set(sha1(script), sha1(plain));
      return [name, plain, ...rest];
    }
    const sha = /^evalsha$/i.test(name) ? unflaggedShas.get(script) : undefined;
    return sha === undefined ? undefined : [name, sha, ...rest];
  }

  async function execute(
    given: unknown[],
    base64: boolean,
  ): Promise<{ result: unknown } | { error: string }> {
    const command = given.map(String);
    const translated = keyLocking ? unflagged(command) : undefined;
    const [name, ...args] = translated ?? command;
    try {
      const result = await redis.call(name!, ...args);
      if (translated) bridge.keyLockedRuns++;
      return { result: base64 ? toBase64(result) : result };
    } catch (error) {
      return { error: (error as Error).message };
    }
  }

  const server = await listen(async (request, response) => {
    const reply = (status: number, body: unknown) =>
      void response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    const badGateway = () =>
      void response.writeHead(502, { 'content-type': 'text/html' }).end('<h1>502 Bad Gateway</h1>');
    const { fault } = bridge;
    bridge.requests++;
    const body = await json(request).catch(() => undefined);
    if (fault === '502') return badGateway();
    if (fault === '401' || request.headers.authorization !== `Bearer ${TOKEN}`)
      return reply(401, { error: 'Unauthorized' });
    if (fault === 'rate-limited')
      return reply(400, { error: 'Your database has been temporarily rate-limited' });
    if (!Array.isArray(body)) return reply(400, { error: 'ERR failed to parse command' });
    if (delayMs > 0) await sleep(delayMs);

    const base64 = request.headers['upstash-encoding'] === 'base64';
    const answer = await (request.url === '/pipeline'
      ? Promise.all(body.map((c) => execute(c, base64)))
      : execute(body, base64));
    if (fault === '401-after') return reply(401, { error: 'Unauthorized' });
    return fault === '502-after' ? badGateway() : reply('error' in answer ? 400 : 200, answer);
  });

  const bridge: RestBridge = {
    url: server.url,
    port: server.port,
    token: TOKEN,
    requests: 0,
    keyLockedRuns: 0,
    fault: undefined,
    async stop() {
      await server.stop();
      redis.disconnect();
    },
  };
  return bridge;
}

function sha1(text: string): string {
  return createHash('sha1').update(text).digest('hex');
}

function toBase64(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(toBase64);
  return typeof value === 'string' && value !== 'OK' ? Buffer.from(value).toString('base64') : value;
}
