import type { Connection } from './connection.js';
import { nameLimit } from './settings.js';

/** A server stops reading from a peer that has this much left to read itself. */
const SERVER_BACKLOG_BYTES = 1024 * 1024;
/** If both ends stopped for that reason they would wait for each other, so a client stops only under a flood. */
const CLIENT_CONTROL_BYTES = 16 * 1024 * 1024;

/** Decides when a connection stops reading, which passes the pressure on to the peer. */
export class Intake {
  private heldBytes = 0;
  private paused = false;

  constructor(private readonly connection: Connection) {}

  /** Why the connection is not reading, if it isn't. */
  get obstacle(): string | undefined {
    const { settings, output, incoming, role, gate } = this.connection;
    const { limits } = settings;
    if (this.heldBytes > limits.maxBufferedBytes)
      return `unread items are over ${nameLimit(limits, 'maxBufferedBytes')}`;
    if (incoming.isSaturated) return `running handlers have reached ${nameLimit(limits, 'maxStreams')}`;
    if (gate && gate.bytes > limits.maxHeldBytes) return `early requests are over ${nameLimit(limits, 'maxHeldBytes')}`;
    const backlog = output.link?.backlog ?? 0;
    const unread = role === 'server' ? backlog > SERVER_BACKLOG_BYTES : output.controlBytes > CLIENT_CONTROL_BYTES;
    return unread && backlog > SERVER_BACKLOG_BYTES ? 'the peer does not read' : undefined;
  }

  /** Counts bytes that wait for the application. False if they are over the limit now. */
  hold(bytes: number): boolean {
    this.heldBytes += bytes;
    if (this.heldBytes <= this.connection.settings.limits.maxBufferedBytes) return true;
    this.review();
    return false;
  }

  release(bytes: number): void {
    this.heldBytes -= bytes;
    this.onProgress();
  }

  /** The peer can't be heard while reading is paused, so progress on this side stands in for its signs of life. */
  onProgress(): void {
    const { link } = this.connection.output;
    if (!this.paused || !link) return;
    link.heard = true;
    this.review();
  }

  review(): void {
    const paused = this.obstacle !== undefined;
    if (paused === this.paused) return;
    this.paused = paused;
    this.connection.output.link?.transport.setPaused(paused);
  }

  onNewLink(): void {
    this.paused = false;
    this.review();
  }
}
