import { forEachFrame } from '../frames/frame-splitter.js';
import type { Timer } from '../protocol/scheduler.js';
import type { Transport, TransportInfo, TransportReceiver } from '../protocol/transport.js';

export const TEXT_MESSAGE = 'The peer sent a WebSocket text message; RSocket frames are binary.';

const HIGH_WATER_BYTES = 256 * 1024;
/** The standard WebSocket has no event for a drained buffer. */
const POLL_MS = 10;

/** Opens the platform's own WebSocket, as browsers have it. */
export function dialWebSocket(create: () => WebSocket, signal: AbortSignal): Promise<Transport> {
  return new Promise((resolve, reject) => {
    const webSocket = create();
    webSocket.binaryType = 'arraybuffer';
    signal.addEventListener('abort', () => webSocket.readyState === webSocket.CONNECTING && webSocket.close());
    webSocket.onopen = () => resolve(new WebSocketTransport(webSocket));
    webSocket.onerror = () => undefined;
    // Browsers hide the cause from scripts.
    webSocket.onclose = () => reject(new Error("The WebSocket did not open. Is this page among the server's origins?"));
  });
}

class WebSocketTransport implements Transport {
  readonly framed = true;
  readonly info: TransportInfo = {};
  private receiver: TransportReceiver | undefined;
  private poll: Timer | undefined;

  constructor(private readonly webSocket: WebSocket) {}

  start(receiver: TransportReceiver): void {
    this.receiver = receiver;
    this.webSocket.onmessage = ({ data }: MessageEvent<ArrayBuffer | string>) => {
      if (typeof data === 'string') receiver.onClose(new Error(TEXT_MESSAGE));
      else receiver.onData(new Uint8Array(data));
    };
    this.webSocket.onclose = () => receiver.onClose();
  }

  write(chunk: Uint8Array): boolean {
    const { webSocket } = this;
    if (webSocket.readyState !== webSocket.OPEN) return true;
    forEachFrame(chunk, (frame) => webSocket.send(frame as Uint8Array<ArrayBuffer>));
    if (webSocket.bufferedAmount < HIGH_WATER_BYTES) return true;
    this.poll = setInterval(() => {
      if (webSocket.bufferedAmount >= HIGH_WATER_BYTES) return;
      clearInterval(this.poll);
      this.receiver!.onDrain();
    }, POLL_MS);
    return false;
  }

  setPaused(): void {
    // A browser can't stop reading. Credit alone holds the peer back.
  }

  end(): void {
    this.webSocket.close(1000);
  }

  destroy(): void {
    clearInterval(this.poll);
    this.webSocket.close();
  }
}
