import type { RSocketError } from '../errors.js';
import type { MemoryAccount } from '../memory/account.js';

/** Hears that the link has taken an event, or why it never will. */
export type TicketListener = (error: RSocketError | undefined) => void;

/** What a call that listens keeps alive. */
const LISTENER_BYTES = 1024;

/** Stands for a run of events that wait for the link, so that one which nobody listens to takes only its own bytes. */
export class EventTicket {
  /** How many of its events have no listener, so that their loss is to be logged. */
  unheard = 0;
  private state:
    { name: 'waiting'; listeners: Set<TicketListener> } | { name: 'settled'; error: RSocketError | undefined } = {
    name: 'waiting',
    listeners: new Set(),
  };

  /** @param last The number of its last event among all that the connection has written. */
  constructor(
    readonly first: number,
    public last: number,
    private readonly memory: MemoryAccount,
  ) {}

  /** Returns the way to stop listening. */
  listen(listener: TicketListener): () => void {
    const { state } = this;
    if (state.name === 'settled') {
      listener(state.error);
    } else {
      state.listeners.add(listener);
      this.memory.add(LISTENER_BYTES);
    }
    return () => state.name === 'waiting' && state.listeners.delete(listener) && this.memory.release(LISTENER_BYTES);
  }

  settle(error: RSocketError | undefined): void {
    const { state } = this;
    this.state = { name: 'settled', error };
    if (state.name !== 'waiting') return;
    for (const listener of state.listeners) {
      state.listeners.delete(listener);
      this.memory.release(LISTENER_BYTES);
      listener(error);
    }
  }
}
