import { once } from 'node:events';
import { createServer as createHttpServer, type RequestListener, type Server } from 'node:http';
import { type AddressInfo, createServer } from 'node:net';

export interface Listening {
  url: string;
  port: number;
  server: Server;
  stop(): Promise<void>;
}

/** Serves on a free loopback port. */
export async function listen(handler: RequestListener): Promise<Listening> {
  const server = createHttpServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  async function stop(): Promise<void> {
    server.close().closeAllConnections();
  }
  return { url: `http://127.0.0.1:${port}`, port, server, stop };
}

/** A loopback port that is free now. It lies below the range that the system hands out, which could take it first. */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = 12_000 + Math.floor(Math.random() * 20_000);
    const server = createServer().listen(port, '127.0.0.1');
    const [listening] = await Promise.allSettled([once(server, 'listening')]);
    if (listening.status === 'rejected') continue;
    await once(server.close(), 'close');
    return port;
  }
  throw new Error('Found no free port.');
}
