import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A TCP proxy that misbehaves on request. It carries the Redis protocol, HTTP and PostgreSQL alike. */
export interface FaultProxy {
  port: number;
  /** How many requests have reached it, as chunks of data. */
  chunks: number;
  /** The next reply vanishes with its connection, after `meanwhile`. Resolves once that has happened. */
  loseNextReply(meanwhile?: () => Promise<unknown>): Promise<void>;
  /** The next request is kept back and its client cut off. Resolves with a function that delivers it after all. */
  strandNextRequest(): Promise<() => Promise<void>>;
  /** Holds all traffic until `heal`. */
  freeze(): void;
  /** Drops every connection, and each new one until `heal`. */
  cut(): void;
  heal(): void;
  /** From now on, each chunk is lost with its connection if `isLost` says so. */
  loseAtRandom(isLost: (direction: 'request' | 'reply') => boolean): void;
  stop(): Promise<void>;
}

/** `delayMs` is added to each round trip, half each way. */
export async function startFaultProxy(targetPort: number, delayMs = 0): Promise<FaultProxy> {
  const forward = (to: Socket, chunk: Buffer) =>
    delayMs > 0 ? setTimeout(() => to.write(chunk), delayMs / 2) : to.write(chunk);
  const sockets = new Set<Socket>();
  let mode: 'open' | 'frozen' | 'cut' = 'open';
  let isLost: Parameters<FaultProxy['loseAtRandom']>[0] = () => false;
  let takeReply: ((client: Socket) => void) | undefined;
  let takeRequest: ((client: Socket, upstream: Socket, chunk: Buffer) => void) | undefined;

  const server = createServer({ noDelay: true }, (client) => {
    if (mode === 'cut') return void client.destroy();
    const upstream = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
    client.on('data', (chunk) => {
      proxy.chunks++;
      const take = takeRequest;
      takeRequest = undefined;
      if (take) take(client, upstream, chunk);
      else if (isLost('request')) client.destroy();
      else forward(upstream, chunk);
    });
    upstream.on('data', (chunk) => {
      const take = takeReply;
      takeReply = undefined;
      if (take) upstream.pause();
      if (take) take(client);
      else if (isLost('reply')) client.destroy();
      else forward(client, chunk);
    });
    client.on('close', () => upstream.destroy());
    upstream.on('close', () => client.destroy());
    for (const socket of [client, upstream]) {
      sockets.add(socket.on('error', () => {}));
      socket.once('close', () => sockets.delete(socket));
      if (mode === 'frozen') socket.pause();
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  function enter(next: typeof mode, action: 'pause' | 'resume' | 'destroy'): void {
    mode = next;
    for (const socket of sockets) socket[action]();
  }

  const proxy: FaultProxy = {
    port: (server.address() as AddressInfo).port,
    chunks: 0,
    loseNextReply: (meanwhile) =>
      new Promise((resolve, reject) => {
        takeReply = (client) =>
          void Promise.resolve(meanwhile?.()).then(() => resolve(void client.destroy()), reject);
      }),
    strandNextRequest: () =>
      new Promise((resolve) => {
        takeRequest = (client, upstream, chunk) => {
          const chunks = [chunk];
          client.removeAllListeners('close').removeAllListeners('data');
          // An HTTP request may come in two pieces.
          client.on('data', (more) => chunks.push(more));
          setTimeout(() => client.destroy(), 20);
          resolve(async () => {
            upstream.removeAllListeners('data').write(Buffer.concat(chunks));
            await once(upstream, 'data');
          });
        };
      }),
    freeze: () => enter('frozen', 'pause'),
    cut: () => enter('cut', 'destroy'),
    heal: () => enter('open', 'resume'),
    loseAtRandom(decide) {
      isLost = decide;
    },
    async stop() {
      proxy.cut();
      server.close();
    },
  };
  return proxy;
}
