import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { type FrameSink, FrameSplitter } from '../frames/frame-splitter.js';
import type { PeerCertificate, Transport, TransportInfo, TransportReceiver } from '../protocol/link/transport.js';

/** What a socket knows of its other end. Any other Duplex knows nothing. */
export function socketInfo(duplex: Duplex, headers?: TransportInfo['headers']): TransportInfo {
  const socket = duplex as Partial<TLSSocket>;
  const shown = socket.authorized ? (socket.getPeerCertificate?.() as PeerCertificate | null) : undefined;
  // A resumed TLS 1.3 session, or one by a pre-shared key, is `authorized` without a certificate, and shows `{}`.
  const certificate = shown?.raw ? shown : undefined;
  return { remoteAddress: socket.remoteAddress, remotePort: socket.remotePort, headers, certificate };
}

/** Node's `write` asks for a pause after any large chunk, even one that the kernel has taken whole. */
export function isBackedUp(duplex: Duplex): boolean {
  return duplex.writableNeedDrain && duplex.writableLength > 0;
}

/** Frames over a byte stream: TCP, TLS, a Unix socket, an HTTP/2 stream, or any other Duplex. */
export class DuplexTransport implements Transport {
  readonly info: TransportInfo;
  private receiver: TransportReceiver | undefined;
  private error: Error | undefined;

  constructor(private readonly duplex: Duplex) {
    this.info = socketInfo(duplex);
    (duplex as Partial<Socket>).setNoDelay?.(true);
    duplex.on('error', (error: Error) => {
      this.error = error;
      this.receiver?.onClose(error);
    });
  }

  newSplitter(sink: FrameSink): FrameSplitter {
    return new FrameSplitter(sink);
  }

  start(receiver: TransportReceiver): void {
    const { duplex } = this;
    const close = (): void => receiver.onClose(this.error);
    this.receiver = receiver;
    duplex.on('data', (chunk: Uint8Array) => receiver.onData(chunk));
    duplex.on('drain', () => receiver.onDrain());
    duplex.on('end', close).on('close', close).resume();
    if (duplex.destroyed) process.nextTick(close);
  }

  write(chunk: Uint8Array): boolean {
    return this.duplex.write(chunk) || !isBackedUp(this.duplex);
  }

  setPaused(paused: boolean): void {
    if (paused) this.duplex.pause();
    else this.duplex.resume();
  }

  end(): void {
    this.duplex.end();
  }

  destroy(): void {
    // Not every Duplex tells its other end that it was destroyed.
    if (this.duplex.writable && !('remoteAddress' in this.duplex)) this.duplex.end();
    this.duplex.destroy();
  }
}
