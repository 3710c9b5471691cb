import { forEachFrame } from '../frames/frame-splitter.js';
import { markDefinite } from '../protocol/errors.js';
import type { Timer } from '../protocol/scheduler.js';
import type { Transport, TransportInfo, TransportReceiver } from '../protocol/link/transport.js';

export const TEXT_MESSAGE = 'The peer sent a WebSocket text message; RSocket frames are binary.';

const HIGH_WATER_BYTES = 256 * 1024;
/** The standard WebSocket has no event for a drained buffer. */
const POLL_MS = 10;
/** Closed normally, gone away, no code given, and cut. They say nothing that the connection's own error does not. */
const PLAIN_CLOSE_CODES = [1000, 1001, 1005, 1006];

/** Opens the platform's own WebSocket, as browsers have it. Its `on…` properties are left to whoever made it. */
export function dialWebSocket(create: () => WebSocket, signal: AbortSignal): Promise<Transport> {
  return new Promise((resolve, reject) => {
    const webSocket = create();
    if (!webSocket?.addEventListener) throw markDefinite(new TypeError('Option webSocket must return a WebSocket.'));
    const onOpen = (): void => resolve(new WebSocketTransport(webSocket));
    // Browsers hide the cause from scripts.
    const onClose = (): void =>
      reject(new Error('The WebSocket did not open. Is the server up, and is this page among its origins?'));
    webSocket.binaryType = 'arraybuffer';
    signal.addEventListener('abort', () => webSocket.readyState === webSocket.CONNECTING && webSocket.close());
    webSocket.addEventListener('open', onOpen);
    webSocket.addEventListener('close', onClose);
    // In Node 22 no close follows. It stays, because `ws`, which may stand in, throws an error that has no listener.
    webSocket.addEventListener('error', onClose);
    if (webSocket.readyState === webSocket.OPEN) onOpen();
    if (webSocket.readyState === webSocket.CLOSED) onClose();
  });
}

class WebSocketTransport implements Transport {
  readonly info: TransportInfo = {};
  private receiver: TransportReceiver | undefined;
  private poll: Timer | undefined;

  constructor(private readonly webSocket: WebSocket) {}

  /** Never in React Native, whose `bufferedAmount` is undefined. */
  private get isFull(): boolean {
    return this.webSocket.bufferedAmount >= HIGH_WATER_BYTES;
  }

  start(receiver: TransportReceiver): void {
    this.receiver = receiver;
    this.webSocket.addEventListener('message', ({ data }: MessageEvent<ArrayBuffer | string>) => {
      if (typeof data === 'string') receiver.onClose(new Error(TEXT_MESSAGE));
      else receiver.onData(new Uint8Array(data));
    });
    this.webSocket.addEventListener('close', ({ code }) =>
      receiver.onClose(PLAIN_CLOSE_CODES.includes(code) ? undefined : new Error(`WebSocket close code ${code}.`)),
    );
  }

  write(chunk: Uint8Array): boolean {
    const { webSocket } = this;
    // A socket that is closing drops what it is given, so producers must wait for the close.
    if (webSocket.readyState !== webSocket.OPEN) return false;
    forEachFrame(chunk, (frame) => webSocket.send(frame as Uint8Array<ArrayBuffer>));
    if (!this.isFull) return true;
    this.poll = setInterval(() => {
      if (this.isFull) return;
      clearInterval(this.poll);
      this.receiver!.onDrain();
    }, POLL_MS);
    return false;
  }

  end(): void {
    this.webSocket.close(1000);
  }

  destroy(): void {
    clearInterval(this.poll);
    this.webSocket.close();
  }
}
