import type { Socket } from 'node:net';
import { PeerTimeout } from '../protocol/peer-timeout.js';

/**
 * Closes the sockets whose TLS handshake or upgrade request takes too long. It replaces Node's own timeouts for these,
 * which would close every waiting socket after a stall of the server.
 */
export class HandshakeDeadlines {
  /** By the addresses of the connection, since a TLS socket has no public link to the TCP socket below it. */
  private readonly cancels = new Map<string, () => void>();

  /** Gives a connection this long for its next stage. */
  start(socket: Socket, timeoutMs: number): void {
    // A socket without an address has been reset already.
    if (socket.remotePort === undefined) return;
    this.stop(socket);
    const key = keyOf(socket);
    const timeout = new PeerTimeout(timeoutMs, () => socket.destroy());
    const cancel = (): void => {
      timeout.stop();
      socket.off('close', cancel);
      this.cancels.delete(key);
    };
    this.cancels.set(key, cancel);
    socket.on('close', cancel);
  }

  stop(socket: Socket): void {
    this.cancels.get(keyOf(socket))?.();
  }
}

function keyOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
