import type { RSocketError } from '../errors.js';
import type { MemoryAccount } from '../memory/account.js';
import { Queue } from '../queue.js';
import { EventTicket } from './event-ticket.js';

/** A stream that waits for room to write. */
export interface Writer {
  onWritable(): void;
}

/** What the writers wait for. */
export interface Room {
  readonly writable: boolean;
  readonly hasLane: boolean;
  readonly eventsSent: number;
}

/** So many events share a ticket. Fewer would cost memory, and more would keep the first waiting for the last. */
const TICKET_EVENTS = 256;

/** The streams and events of a connection that wait for its output. */
export class WaitingWriters {
  private readonly small = new Set<Writer>();
  /** Those whose items are large. They also wait for a lane. */
  private readonly large = new Set<Writer>();
  private readonly tickets = new Queue<EventTicket>();
  private isLargesTurn = false;

  add(writer: Writer, isLarge: boolean): void {
    (isLarge ? this.large : this.small).add(writer);
  }

  delete(writer: Writer): void {
    this.small.delete(writer);
    this.large.delete(writer);
  }

  /** @param event Its number among all that the connection has written. */
  ticketFor(event: number, memory: MemoryAccount): EventTicket {
    let ticket = this.tickets.pop();
    if (ticket && event - ticket.first >= TICKET_EVENTS) ticket = void this.tickets.push(ticket);
    ticket ??= new EventTicket(event, event, memory);
    ticket.last = event;
    this.tickets.push(ticket);
    return ticket;
  }

  /** Serves them in turn. One that has to wait again goes to the back. */
  wake(room: Room): void {
    const { small, large, tickets } = this;
    while (tickets.size > 0 && tickets.peek()!.last <= room.eventsSent) tickets.shift()!.settle(undefined);
    const [first, second] = this.isLargesTurn ? [large, small] : [small, large];
    if (this.serve(first, room)) this.isLargesTurn = !this.isLargesTurn;
    this.serve(second, room);
  }

  /** Gives the number of events that nobody was told of. */
  failEvents(error: RSocketError): number {
    let unheard = 0;
    while (this.tickets.size > 0) {
      const ticket = this.tickets.shift()!;
      unheard += ticket.unheard;
      ticket.settle(error);
    }
    return unheard;
  }

  private serve(writers: Set<Writer>, room: Room): boolean {
    const count = writers.size;
    let served = 0;
    for (const writer of writers) {
      if (served === count || !room.writable || (writers === this.large && !room.hasLane)) break;
      served++;
      writers.delete(writer);
      writer.onWritable();
    }
    return served > 0;
  }
}
