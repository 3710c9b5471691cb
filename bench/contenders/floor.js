// The least that a Nest transport can do: a length prefix, JSON, and one write for each tick.
// It has no route patterns, credit, limits, errors or cancellation.
import { once } from 'node:events';
import * as net from 'node:net';
import { Server } from '@nestjs/microservices';
import { isObservable, Observable } from 'rxjs';
import { driverFor, startNest } from '../support/nest-app.js';

const BUFFER_BYTES = 64 * 1024;

/** Reads messages from a socket, and gives the way to write them. */
function messagesOn(socket, onMessage) {
  let rest = Buffer.alloc(0);
  socket.setNoDelay(true).on('data', (chunk) => {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    let at = 0;
    while (at + 4 <= bytes.length && at + 4 + bytes.readUInt32BE(at) <= bytes.length) {
      onMessage(JSON.parse(bytes.toString('utf8', at + 4, (at += 4 + bytes.readUInt32BE(at)))));
    }
    rest = bytes.subarray(at);
  });

  let out = Buffer.allocUnsafe(BUFFER_BYTES);
  let start = 0;
  let end = 0;
  const flush = () => end > start && socket.write(out.subarray(start, (start = end)));
  return (message) => {
    const text = JSON.stringify(message);
    if (end + 4 + text.length * 3 > out.length) {
      flush();
      out = Buffer.allocUnsafe(Math.max(BUFFER_BYTES, 4 + text.length * 3));
      start = end = 0;
    }
    if (end === start) process.nextTick(flush);
    const size = out.write(text, end + 4);
    end = out.writeUInt32BE(size, end) + size;
  };
}

class FloorServer extends Server {
  listen(callback) {
    this.server = net.createServer((socket) => {
      const send = messagesOn(
        socket.on('error', () => undefined),
        ([id, pattern, data]) =>
          this.messageHandlers
            .get(pattern)(data)
            .then((result) => {
              if (!isObservable(result)) return send([id, true, result]);
              result.subscribe({ next: (value) => send([id, false, value]), complete: () => send([id, true]) });
            }),
      );
    });
    this.server.listen(0, '127.0.0.1', callback);
  }
}

export async function serve() {
  const strategy = new FloorServer();
  await startNest({ strategy });
  return strategy.server.address().port;
}

export function connect(port) {
  const socket = net.connect(port, '127.0.0.1').on('error', () => undefined);
  // Room for more calls than any load has in flight. A Map is slower.
  const calls = new Array(1024);
  let lastId = 0;
  const send = messagesOn(socket, ([id, isLast, value]) => {
    const subscriber = calls[id % 1024];
    if (value !== undefined) subscriber.next(value);
    if (!isLast) return;
    calls[id % 1024] = undefined;
    subscriber.complete();
  });
  return driverFor({
    connect: () => once(socket, 'connect'),
    send: (pattern, data) =>
      new Observable((subscriber) => {
        calls[++lastId % 1024] = subscriber;
        send([lastId, pattern, data]);
      }),
  });
}
