import { AsyncResource } from 'node:async_hooks';
import { Duplex } from 'node:stream';
import { nextTurn } from '../protocol/scheduler.js';

/** The same on every version of Node, whose own default differs. */
const BUFFER_BYTES = 64 * 1024;

type Done = (error?: Error | null) => void;

/**
 * One end of a connection in memory. As on a socket, bytes are copied, they arrive in a later turn of the event loop
 * and without the writer's async context, and a write is not done until the reader has room.
 */
class MemorySocket extends Duplex {
  other!: MemorySocket;
  private readonly scope = new AsyncResource('MemorySocket');
  /** The other end's write that has filled this end's buffer. */
  private heldWrite: Done | undefined;
  private hasAllInput = false;

  constructor() {
    super({ highWaterMark: BUFFER_BYTES, allowHalfOpen: false });
  }

  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    const bytes = Buffer.concat(chunks.map(({ chunk }) => chunk));
    nextTurn(() => {
      if (!this.other.destroyed) return this.other.receive(bytes, done);
      // Failing any sooner would lose what the other end said last.
      done(this.hasAllInput ? new Error('The other end is closed.') : undefined);
    });
  }

  override _read(): void {
    const { heldWrite } = this;
    this.heldWrite = undefined;
    heldWrite?.();
  }

  override _final(done: Done): void {
    this.other.endInput();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    nextTurn(() => {
      this.other.endInput();
      this._read();
    });
    done(error);
  }

  private receive(bytes: Buffer, done: Done): void {
    this.heldWrite = done;
    if (this.scope.runInAsyncScope(() => this.push(bytes))) this._read();
  }

  private endInput(): void {
    if (this.hasAllInput) return;
    this.hasAllInput = true;
    this.push(null);
  }
}

/** Two connected ends. Destroying one closes the other, once that has read what was sent. */
export function duplexPair(): [Duplex, Duplex] {
  const [near, far] = [new MemorySocket(), new MemorySocket()];
  near.other = far;
  far.other = near;
  return [near, far];
}
