import { MAX_UINT31 } from '../frames/frame.js';
import type { Stream } from './stream.js';

/** The open streams of a connection, and the ids for new ones. */
export class StreamTable {
  /** How many of the streams the peer opened. */
  incoming = 0;
  nextId: number;
  private readonly streams = new Map<number, Stream>();

  /** @param firstId 1 for a client, 2 for a server. */
  constructor(private readonly firstId: number) {
    this.nextId = firstId;
  }

  get size(): number {
    return this.streams.size;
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
    } while (this.streams.has(id));
    return id;
  }

  get(id: number): Stream | undefined {
    return this.streams.get(id);
  }

  add(stream: Stream): void {
    this.streams.set(stream.id, stream);
    if (!stream.isRequester) this.incoming++;
  }

  delete(stream: Stream): void {
    if (this.streams.delete(stream.id) && !stream.isRequester) this.incoming--;
  }

  all(): Stream[] {
    return [...this.streams.values()];
  }
}
