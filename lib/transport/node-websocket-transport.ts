import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { MAX_FRAME_BYTES } from '../frames/frame.js';
import { forEachFrame } from '../frames/frame-splitter.js';
import type { Transport, TransportInfo, TransportReceiver } from '../protocol/link/transport.js';
import { ignore } from '../protocol/promises.js';
import { isBackedUp, socketInfo } from './node-duplex-transport.js';
import { MAX_CHUNK_BYTES, writeMessages } from './node-server-messages.js';
import { TEXT_MESSAGE } from './websocket-transport.js';

/** For both ends. Compression costs far more time and memory than the frames themselves. */
export const WS_OPTIONS = { maxPayload: MAX_FRAME_BYTES, perMessageDeflate: false, autoPong: false } as const;

const HIGH_WATER_BYTES = 256 * 1024;

/** One frame in each binary message, on the `ws` package. */
export class NodeWebSocketTransport implements Transport {
  readonly info: TransportInfo;
  /** Only where the socket shows no backpressure: Bun's server takes it over, and buffers in the WebSocket. */
  private onSent: (() => void) | undefined;

  /** @param socket What the WebSocket runs on. It is corked for batches and watched for backpressure. */
  constructor(
    private readonly webSocket: WebSocket,
    private readonly socket: Duplex,
    private readonly role: 'client' | 'server',
    headers?: TransportInfo['headers'],
  ) {
    this.info = socketInfo(socket, headers);
    // Messages that came with the upgrade must wait for `start`.
    webSocket.pause();
    webSocket.on('error', ignore);
  }

  get copiesUpTo(): number {
    return this.role === 'server' && !this.onSent && this.socket instanceof Socket ? MAX_CHUNK_BYTES : 0;
  }

  start(receiver: TransportReceiver): void {
    const { webSocket, socket } = this;
    if (socket.listenerCount('data') === 0) this.onSent = () => void (this.isBackedUp || receiver.onDrain());
    // `ws` keeps the parts of a message to itself, so they are counted as they pass its socket.
    let partialBytes = 0;
    let hasMessage = false;
    webSocket.on('message', (data: Uint8Array, isBinary: boolean) => {
      hasMessage = true;
      if (isBinary) receiver.onData(data);
      else receiver.onClose(new Error(TEXT_MESSAGE));
    });
    // A peer that pings and never reads would otherwise pile up pongs.
    webSocket.on('ping', (data) => this.isBackedUp || webSocket.pong(data));
    webSocket.on('error', (error) => receiver.onClose(error));
    webSocket.on('close', () => receiver.onClose());
    socket.on('data', (chunk: Uint8Array) => {
      partialBytes = hasMessage ? 0 : Math.min(partialBytes + chunk.length, MAX_FRAME_BYTES);
      hasMessage = false;
      receiver.onProgress(partialBytes);
    });
    // `ws` ends its side once Close frames have gone both ways, but says nothing until the peer's FIN, for up to 30 s.
    socket.on('finish', () => receiver.onClose());
    socket.on('drain', () => receiver.onDrain());
    webSocket.resume();
    if (webSocket.readyState === webSocket.CLOSED) process.nextTick(() => receiver.onClose());
  }

  write(chunk: Uint8Array): boolean {
    // A WebSocket that is closing drops what it is given, so producers must wait for the close.
    if (this.webSocket.readyState !== this.webSocket.OPEN) return false;
    if (chunk.length <= this.copiesUpTo) {
      writeMessages(this.socket, chunk);
    } else {
      this.socket.cork();
      forEachFrame(chunk, (frame) => this.webSocket.send(frame, this.onSent));
      this.socket.uncork();
    }
    return !this.isBackedUp;
  }

  setPaused(paused: boolean): void {
    if (paused) this.webSocket.pause();
    else this.webSocket.resume();
  }

  end(): void {
    this.webSocket.close(1000);
  }

  destroy(): void {
    this.webSocket.terminate();
  }

  private get isBackedUp(): boolean {
    return this.onSent ? this.webSocket.bufferedAmount >= HIGH_WATER_BYTES : isBackedUp(this.socket);
  }
}
