import { once } from 'node:events';
import { connect } from 'node:net';
import { type Contender, closedLoop } from './measure.ts';

const CONNECTIONS = 64;

/** Load on keep-alive sockets, written and read by hand so that the client leaves the cores to the server. */
export function httpLoad(port: number, count: number, request: (user: string) => string): Contender {
  let sent = 0;
  return async () => {
    const sockets = Array.from({ length: CONNECTIONS }, () =>
      connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1'),
    );
    await Promise.all(sockets.map((socket) => once(socket, 'connect')));
    const exchanges = sockets.map((socket) => {
      let received = '';
      let answer: (response: string) => void;
      socket
        .on('close', () => answer('The server closed the connection.'))
        .on('data', (chunk) => {
          received += chunk;
          if (isComplete(received)) answer(received);
        });
      return (text: string) =>
        new Promise<string>((resolve) => {
          received = '';
          answer = resolve;
          socket.write(text);
        });
    });
    try {
      // A busy Node server accepts one connection at each turn of its loop, so all are accepted first.
      await Promise.all(exchanges.map((exchange) => exchange(request('user0'))));
      return await closedLoop(
        { count, inFlight: CONNECTIONS },
        (_, worker) => exchanges[worker]!(request(`user${sent++ % 10_000}`)),
        (response) =>
          response.startsWith('HTTP/1.1 200') && response.includes('Book 4') && !response.includes('"error'),
      );
    } finally {
      for (const socket of sockets) socket.destroy();
    }
  };
}

function isComplete(response: string): boolean {
  const length = /content-length: (\d+)/i.exec(response)?.[1];
  if (length === undefined) return response.endsWith('\r\n0\r\n\r\n');
  const head = response.indexOf('\r\n\r\n');
  return head > 0 && response.length >= head + 4 + Number(length);
}
