// A `net` socket that echoes bytes, with no framing: the ceiling for large payloads.
import { once } from 'node:events';
import * as net from 'node:net';

export async function serve() {
  const server = net.createServer({ noDelay: true }, (socket) => socket.on('error', () => undefined).pipe(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

export async function connect(port) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => undefined);
  await once(socket, 'connect');
  const calls = [];
  socket.on('data', (chunk) => {
    while (chunk.length > 0) {
      const [call] = calls;
      const part = chunk.subarray(0, call.left);
      call.parts.push(part);
      chunk = chunk.subarray(part.length);
      if ((call.left -= part.length) > 0) return;
      calls.shift().observer.next(call.parts);
      call.observer.complete();
    }
  });
  return {
    call(bytes, observer) {
      calls.push({ left: bytes.length, parts: [], observer });
      socket.write(bytes);
    },
  };
}
