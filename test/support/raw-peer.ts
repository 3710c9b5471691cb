import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { encodeComposite, encodeRouting, MimeType } from 'nestjs-rsocket/core';
import { decodeFrame } from '../../lib/frames/decode-frame.js';
import { encodeFrame } from '../../lib/frames/encode-frame.js';
import { Flag, type Frame, FrameType, frameTypeName, type SetupFrame } from '../../lib/frames/frame.js';
import { FrameSplitter } from '../../lib/frames/frame-splitter.js';
import { deferred } from './waiting.js';

export { Flag, FrameType };

type TypeName = keyof typeof FrameType;
type Content = Uint8Array | string;

/** A frame as tests compare it: the type by name, and data and metadata as text too. */
export type Seen = Omit<Frame, 'type'> & {
  type: TypeName;
  text: string;
  metadataText?: string;
  data?: Uint8Array;
  metadata?: Uint8Array;
  code?: number;
  requestN?: number;
  position?: number;
};

export const hex = (digits: string) => Buffer.from(digits.replace(/\s/g, ''), 'hex');

export function prefixed(bytes: Uint8Array) {
  return Buffer.concat([Uint8Array.of(bytes.length >> 16, bytes.length >> 8, bytes.length), bytes]);
}

/** Composite metadata that holds a route. */
export const routed = (route: string) =>
  encodeComposite([{ mimeType: MimeType.ROUTING, content: encodeRouting(route) }]);

/** Any frame, with its length prefix. Fields that are left out are zero or empty. */
export function frame(
  type: TypeName,
  streamId: number,
  fields: { flags?: number; data?: Content; metadata?: Content; [field: string]: unknown } = {},
) {
  const { data = '', metadata } = fields;
  const hasCredit = type.startsWith('REQUEST') || type === 'PAYLOAD';
  return encodeFrame({
    ...{ flags: 0, position: 0, ...(hasCredit && { requestN: 0 }), ...fields },
    type: FrameType[type],
    streamId,
    data: typeof data === 'string' ? Buffer.from(data) : data,
    metadata: typeof metadata === 'string' ? Buffer.from(metadata) : metadata,
  } as Frame);
}

export function setupFrame(fields: Partial<Omit<SetupFrame, 'data'>> & { data?: Content } = {}) {
  return frame('SETUP', fields.streamId ?? 0, {
    majorVersion: 1,
    minorVersion: 0,
    keepAliveMs: 600_000,
    maxLifetimeMs: 1_200_000,
    metadataMimeType: MimeType.COMPOSITE,
    dataMimeType: MimeType.JSON,
    ...fields,
  });
}

/** One end of a TCP connection that sends whatever it is told to, and answers nothing by itself. */
export class RawPeer {
  /** Resolves when the socket has closed, for whatever reason. */
  readonly closed: Promise<void>;
  private readonly unread: Seen[] = [];
  private arrival = deferred();

  constructor(readonly socket: Socket) {
    const splitter = new FrameSplitter({
      admits: () => true,
      onFrame: (bytes, start, end) => void this.unread.push(see(decodeFrame(bytes, start, end)!)),
    });
    socket.setNoDelay(true).on('error', () => undefined);
    socket.on('data', (chunk: Buffer) => {
      splitter.push(chunk);
      this.arrival.resolve();
    });
    this.closed = new Promise<void>((resolve) => socket.on('close', () => resolve()));
    void this.closed.then(() => this.arrival.resolve());
  }

  static async connect(url: string) {
    const { hostname, port } = new URL(url);
    const peer = new RawPeer(connect(Number(port), hostname));
    await once(peer.socket, 'connect');
    return peer;
  }

  /** Connects, and waits until SETUP is accepted. */
  static async setUp(url: string, fields?: Parameters<typeof setupFrame>[0]) {
    const peer = await RawPeer.connect(url);
    await peer.send(setupFrame(fields)).settle();
    return peer;
  }

  /** A server whose `accepted` is its first client. */
  static async listen() {
    const accepted = deferred<RawPeer>();
    const sockets: Socket[] = [];
    const server = createServer((socket) => sockets.push(socket) === 1 && accepted.resolve(new RawPeer(socket)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const close = () => {
      for (const socket of sockets) socket.destroy();
      server.close();
    };
    return { url: `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`, accepted: accepted.promise, close };
  }

  send(...chunks: Uint8Array[]) {
    this.socket.write(Buffer.concat(chunks));
    return this;
  }

  /** The next frame. Rejects if the socket closes first. */
  async next(): Promise<Seen> {
    while (this.unread.length === 0) {
      if (this.socket.closed) throw new Error('The socket closed while a frame was awaited.');
      await (this.arrival = deferred()).promise;
    }
    return this.unread.shift()!;
  }

  async take(count: number) {
    const frames: Seen[] = [];
    while (frames.length < count) frames.push(await this.next());
    return frames;
  }

  /** Sends a KEEPALIVE and gives all that comes before its echo. This proves silence without waiting for it. */
  async settle() {
    const mark = crypto.randomUUID();
    this.send(frame('KEEPALIVE', 0, { flags: Flag.RESPOND, data: mark }));
    const frames: Seen[] = [];
    for (let seen; (seen = await this.next()).text !== mark;) frames.push(seen);
    return frames;
  }

  /** All that comes until the socket closes. */
  async rest() {
    await this.closed;
    return this.unread.splice(0);
  }

  destroy() {
    this.socket.destroy();
  }
}

function see(decoded: Frame): Seen {
  const { data, metadata } = decoded as { data?: Uint8Array; metadata?: Uint8Array };
  const textOf = (bytes?: Uint8Array) => bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
  const type = frameTypeName(decoded.type) as TypeName;
  return { ...decoded, type, text: textOf(data) ?? '', metadataText: textOf(metadata) };
}
