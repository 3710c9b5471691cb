// The three kinds of `WaitingRequest`.
import { ByteReader } from '../../frames/byte-reader.js';
import { ByteWriter } from '../../frames/byte-writer.js';
import { detach, NO_BYTES } from '../../frames/bytes.js';
import { Flag, FrameType } from '../../frames/frame.js';
import { utf8Length } from '../../frames/utf8.js';
import type { RSocketError } from '../errors.js';
import { EventTicket } from '../link/event-ticket.js';
import type { OutputQueue } from '../link/output-queue.js';
import type { MemoryAccount } from '../memory/account.js';
import type { Request, Stream } from '../stream/stream.js';
import type { StreamTable } from '../stream/stream-table.js';
import type { WaitingRequest } from './waiting-requests.js';
import { FIRST_CREDIT_BYTES, REQUEST_BYTES, type SizeFlag, sizeFlagFor } from './window-frames.js';

/** A run of small events must fit the least credit, with room to spare. */
const MAX_RUN_COST = FIRST_CREDIT_BYTES / 2;
/** A run's own objects, and its place in the line. */
const RUN_BYTES = 1024;
/** An event's two lengths, and its route's place in the list. */
const EVENT_BYTES = 16;

/** A call, or an event that somebody watches. It can be cancelled while it waits. */
export class WaitingStream implements WaitingRequest {
  readonly size: SizeFlag;
  readonly isCall: boolean;
  readonly heldBytes: number;

  constructor(
    private readonly stream: Stream,
    readonly cost: number,
  ) {
    const { request } = stream;
    const { data = NO_BYTES, metadata } = request;
    this.size = sizeFlagFor(cost);
    this.isCall = stream.interaction !== 'fire-and-forget';
    // A call keeps its data too, in case it has to go elsewhere.
    this.heldBytes = Math.max(cost, stream.weighData(cost - REQUEST_BYTES)) + (this.isCall ? 0 : REQUEST_BYTES);
    // The producers of events reuse their arrays, and a slice would keep a whole slab alive.
    if (typeof data !== 'string') request.data = this.isCall ? detach(data) : new Uint8Array(data);
    else if (this.size === Flag.LARGE_REQUEST) request.data = new ByteWriter(utf8Length(data)).append(data).view();
    request.metadata = metadata && detach(metadata);
  }

  send(): void {
    this.stream.sendRequest(this.size);
  }

  fail(error: RSocketError): number {
    this.stream.fail(error);
    return 0;
  }
}

/** Events that follow each other and share a ticket. They keep nothing but their bytes, so a burst of them stays small. */
export class WaitingEvents implements WaitingRequest {
  readonly isCall = false;
  readonly ticket: EventTicket;
  cost = 0;
  private readonly routes: (string | undefined)[] = [];
  private writer: ByteWriter | undefined;

  constructor(
    readonly size: SizeFlag,
    private readonly output: OutputQueue,
    private readonly ids: StreamTable<Stream>,
    memory: MemoryAccount,
  ) {
    this.ticket = new EventTicket(0, 0, memory);
  }

  get heldBytes(): number {
    return this.writer ? RUN_BYTES + this.writer.bytes.length + this.routes.length * EVENT_BYTES : 0;
  }

  hasRoomFor(cost: number): boolean {
    return this.cost + cost <= MAX_RUN_COST;
  }

  add({ data = NO_BYTES, metadata = NO_BYTES, route }: Request, cost: number): void {
    const dataBytes = cost - REQUEST_BYTES - metadata.length;
    // A smaller array would be a slice of Node's pool, and would keep all of that alive.
    this.writer ??= new ByteWriter(Math.max(4096, cost - REQUEST_BYTES + 8));
    this.writer.uint32(metadata.length).append(metadata).uint32(dataBytes).append(data);
    this.routes.push(route);
    this.cost += cost;
  }

  send(): void {
    const { output, ticket } = this;
    const reader = new ByteReader('An event', this.writer!.view());
    let streamId = 0;
    for (const route of this.routes) {
      const metadata = reader.slice(reader.uint31());
      const payload = { metadata: metadata.length > 0 ? metadata : undefined, data: reader.slice(reader.uint31()) };
      output.writePayload(FrameType.REQUEST_FNF, this.size, (streamId = this.ids.allocateId()), 0, payload, route);
    }
    const linkTicket = output.ticketForEvent(streamId);
    if (!linkTicket) return ticket.settle(undefined);
    linkTicket.unheard += ticket.unheard;
    linkTicket.listen((error) => ticket.settle(error));
  }

  fail(error: RSocketError): number {
    const { unheard } = this.ticket;
    this.ticket.settle(error);
    return unheard;
  }
}

/** A metadata push takes no credit, since it is not sent again when a session resumes. It only keeps its place among events. */
export class WaitingPush implements WaitingRequest {
  readonly size = Flag.SMALL_REQUEST;
  readonly cost = 0;
  readonly isCall = false;
  readonly heldBytes: number;
  private readonly metadata: Uint8Array;

  constructor(
    metadata: Uint8Array,
    private readonly output: OutputQueue,
  ) {
    this.metadata = new Uint8Array(metadata);
    this.heldBytes = REQUEST_BYTES + metadata.length;
  }

  send(): void {
    this.output.writeFrame({ type: FrameType.METADATA_PUSH, flags: 0, streamId: 0, metadata: this.metadata });
  }

  fail(): number {
    return 1;
  }
}
