import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { Transport } from './contract.js';
import { type Frame, FrameReader, type FrameType } from './frame-reader.js';
import { Journal } from './journal.js';

export type Role = 'client' | 'server';
export type SeenFrame = Frame & { from: Role };

/** A relay between a client and a server. It records the frames that pass, and can cut the link at any byte. */
export class Wire {
  readonly frames = new Journal<SeenFrame>();
  /** Keeps SETUP back until the client's next frame, so that both reach the server together. */
  holdSetup = false;
  /** Answers a FIN with a reset, as a kernel does when a socket is closed with bytes unread. */
  resetsOnEnd = false;
  /** How many connections the client has opened. */
  links = 0;
  private readonly relay = createServer({ noDelay: true }, (socket) => this.link(socket));
  private readonly sockets = new Set<Socket>();
  private cuts: number[] = [];

  /** `target` is the server's URL, and may change between links. */
  constructor(public target: string) {}

  /** Returns the URL for the client. */
  async open(): Promise<string> {
    await once(this.relay.listen(0, '127.0.0.1'), 'listening');
    return this.target.replace(/:\d+/, `:${(this.relay.address() as AddressInfo).port}`);
  }

  close(): void {
    this.relay.close();
    this.cut();
  }

  cut(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  reset(): void {
    for (const socket of this.sockets) {
      // A socket that is shutting down can't be reset.
      if (socket.writable) socket.resetAndDestroy();
    }
  }

  /** Cuts the link after each of these numbers of further bytes, both directions counted together. */
  cutAfter(byteCounts: number[]): void {
    this.cuts = [...byteCounts];
  }

  get cutsLeft(): number {
    return this.cuts.length;
  }

  sent(from: Role, type?: FrameType): SeenFrame[] {
    return this.frames.entries.filter((frame) => frame.from === from && (!type || frame.type === type));
  }

  until(from: Role, type: FrameType, count = 1): Promise<void> {
    return this.frames.until(() => this.sent(from, type).length >= count);
  }

  /** The last frames, for the report of a failure. */
  describe(): string {
    const lines = this.frames.entries.slice(-12).map(({ from, type, streamId, flags, body }) => {
      const word = () => body.readUInt32BE(0).toString(16);
      const detail = type === 'ERROR' ? `0x${word()} ${body.subarray(4, 200)}` : `${body.length} bytes`;
      return `${from} ${type} #${streamId} flags 0x${flags.toString(16)}: ${detail}`;
    });
    return lines.join('\n');
  }

  private link(client: Socket): void {
    this.links++;
    const server = connect({ host: '127.0.0.1', port: Number(new URL(this.target).port), noDelay: true });
    this.forward('client', client, server);
    this.forward('server', server, client);
  }

  private forward(from: Role, source: Socket, sink: Socket): void {
    const transport = this.target.split(':')[0] as Transport;
    const reader = new FrameReader(transport, (frame) => this.frames.add({ ...frame, from }));
    const held: Buffer[] = [];
    this.sockets.add(source);
    // A reset is passed on by the close that follows it.
    source.on('error', () => {});
    source.on('end', () => this.resetsOnEnd && this.reset());
    source.on('close', () => {
      this.sockets.delete(source);
      sink.destroySoon();
    });
    source.on('data', (chunk: Buffer) => {
      if (!sink.writable) return;
      const passing = chunk.subarray(0, this.cuts[0]);
      reader.read(passing);
      held.push(passing);
      if (this.holdSetup && this.frames.entries.length === 1) return;
      sink.write(Buffer.concat(held.splice(0)));
      if (this.cuts.length === 0 || (this.cuts[0] -= passing.length) > 0) return;
      this.cuts.shift();
      source.destroy();
      sink.destroySoon();
    });
  }
}
