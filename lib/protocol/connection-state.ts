import type { RSocketError } from './errors.js';
import type { ConnectionEvent } from './session/events.js';
import { logUnexpected, type Settings } from './settings.js';

/**
 * Where a connection is in its life, and who wants to hear of changes. This is all that a part knows of its connection.
 * For everything else, it is handed the other parts that it works with.
 *
 * A connection is first set up, then established, perhaps closing for a while, and at last closed.
 */
export abstract class ConnectionState {
  /** Whether SETUP was accepted, also after the connection has closed. */
  isEstablished = false;
  /** Whether either end has begun an orderly close. */
  isClosing = false;
  isClosed = false;
  /** Why the connection, or while it is suspended its transport, has ended. */
  cause: RSocketError | undefined;
  private observers: ((event: ConnectionEvent) => void)[] = [];

  constructor(
    readonly role: 'client' | 'server',
    readonly settings: Settings,
  ) {}

  get isAwaitingSetupHandler(): boolean {
    return this.role === 'server' && !this.isEstablished;
  }

  observe(observer: (event: ConnectionEvent) => void): void {
    // Unlike a spread or a push, this leaves no spare room in the list of an idle connection.
    this.observers = this.observers.concat(observer);
  }

  unobserve(observer: (event: ConnectionEvent) => void): void {
    this.observers = this.observers.filter((each) => each !== observer).slice();
  }

  whenClosed(): Promise<RSocketError> {
    return new Promise((resolve) => {
      if (this.isClosed) resolve(this.cause!);
      else this.observe((event) => event === 'closed' && resolve(this.cause!));
    });
  }

  notify(event: ConnectionEvent): void {
    for (const observer of this.observers) this.guard(() => observer(event));
  }

  /** Runs the application's code, and logs what it throws. */
  guard(task: () => void): void {
    try {
      task();
    } catch (error) {
      logUnexpected(this.settings.logger, 'A listener failed', error);
    }
  }

  /** SETUP is accepted. */
  abstract establish(): void;

  /** Tells the peer why, and ends the connection. */
  abstract abort(error: RSocketError): void;

  /** Ends the connection and all of its streams. What was written still goes out. */
  abstract terminate(cause: RSocketError): void;

  /** Input has passed a limit, so reading may have to pause. */
  abstract onBacklog(): void;

  /** A stream or a handler has ended, or an item was read. Waiting work may start, or a close may finish. */
  abstract onProgress(): void;

  /** Cuts the connection, because what waits for its peer is the largest holder of a full budget and does not move. */
  abstract onOutputStuck(limit: string): void;
}
