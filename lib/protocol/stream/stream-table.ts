import { MAX_UINT31 } from '../../frames/frame.js';

interface Numbered {
  readonly id: number;
  readonly isRequester: boolean;
}

const FIRST_SLOTS = 8;
const MAX_SLOTS = 1024;

/**
 * The open streams of a connection, and the ids for new ones.
 *
 * Ids count up, so most streams find a free slot by the low bits of theirs. A Map takes only the rest: under steady
 * churn its old tables keep finished streams alive, which made garbage collection a large part of each call.
 */
export class StreamTable<Stream extends Numbered> {
  size = 0;
  /** How many of the streams the peer opened. */
  incoming = 0;
  nextId: number;
  private slots: (Stream | undefined)[] = emptySlots(FIRST_SLOTS);
  private overflow: Map<number, Stream> | undefined;

  /** @param firstId 1 for a client, 2 for a server. */
  constructor(private readonly firstId: number) {
    this.nextId = firstId;
  }

  isPeers(id: number): boolean {
    return id !== 0 && (id & 1) !== (this.firstId & 1);
  }

  /** Ids wrap around, and skip those that are still in use. */
  allocateId(): number {
    let id: number;
    do {
      id = this.nextId;
      this.nextId = id > MAX_UINT31 - 2 ? this.firstId : id + 2;
    } while (this.get(id));
    return id;
  }

  get(id: number): Stream | undefined {
    const stream = this.slots[this.slotOf(id)];
    return stream?.id === id ? stream : this.overflow?.get(id);
  }

  add(stream: Stream): void {
    if (++this.size * 4 > this.slots.length && this.slots.length < MAX_SLOTS) this.grow();
    if (!stream.isRequester) this.incoming++;
    this.place(stream);
  }

  delete(stream: Stream): void {
    const slot = this.slotOf(stream.id);
    if (this.slots[slot] === stream) this.slots[slot] = undefined;
    else if (!this.overflow?.delete(stream.id)) return;
    else if (this.overflow.size === 0) this.overflow = undefined;
    this.size--;
    if (!stream.isRequester) this.incoming--;
  }

  /** In the order of their ids. */
  all(): Stream[] {
    const streams = [...this.slots.filter((stream) => stream !== undefined), ...(this.overflow?.values() ?? [])];
    return streams.sort((a, b) => a.id - b.id);
  }

  private slotOf(id: number): number {
    return id & (this.slots.length - 1);
  }

  private place(stream: Stream): void {
    const slot = this.slotOf(stream.id);
    if (this.slots[slot]) (this.overflow ??= new Map()).set(stream.id, stream);
    else this.slots[slot] = stream;
  }

  private grow(): void {
    const before = this.slots;
    this.slots = emptySlots(before.length * 2);
    for (const stream of before) if (stream) this.place(stream);
  }
}

function emptySlots<Stream>(count: number): (Stream | undefined)[] {
  return new Array<Stream | undefined>(count).fill(undefined);
}
