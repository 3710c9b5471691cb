import { Flag } from '../../frames/frame.js';
import type { RSocketError } from '../errors.js';
import type { OrderKey } from '../link/lanes.js';
import { LinkedList, type ListNode } from '../linked-list.js';
import type { SizeFlag } from './window-frames.js';

/** Something that waits for credit, and goes out or fails as a whole. */
export interface WaitingRequest {
  readonly size: SizeFlag;
  /** The credit that it takes. */
  readonly cost: number;
  /** What it keeps in memory while it waits. */
  readonly heldBytes: number;
  /** Whether it is a call, which can go elsewhere if its connection closes. */
  readonly isCall: boolean;
  send(): void;
  /** Gives the number of its events whose sender does not hear of that. */
  fail(error: RSocketError): number;
}

interface Place {
  readonly request: WaitingRequest;
  readonly number: number;
  /** Set in the line behind large requests. */
  readonly keys: Set<OrderKey> | undefined;
}

/**
 * The requests that wait for credit, in order. As on the link, a small request may pass a large one unless they share
 * an `OrderKey`. So there are two lines: one of large requests with those that must follow them, and one of the rest.
 */
export class WaitingRequests {
  private readonly quick = new LinkedList<Place>();
  private readonly slow = new LinkedList<Place>();
  private readonly nodes = new Map<WaitingRequest, ListNode<Place>>();
  /** How many requests in the slow line have each key. */
  private readonly slowKeys = new Map<OrderKey, number>();
  private added = 0;

  get size(): number {
    return this.nodes.size;
  }

  /** The requests that may go next, the earlier first. */
  get heads(): WaitingRequest[] {
    const [quick, slow] = [this.quick.first, this.slow.first];
    const places = slow && (!quick || slow.number < quick.number) ? [slow, quick] : [quick];
    return places.flatMap((place) => place?.request ?? []);
  }

  /** Whether a new request has to go after one that waits. */
  holdsBack(size: SizeFlag, keys: readonly OrderKey[]): boolean {
    return this.quick.size > 0 || (this.slow.size > 0 && this.isSlow(size, keys));
  }

  /** The request that was added last, if one with these keys would stand right behind it. */
  lastBefore(size: SizeFlag, keys: readonly OrderKey[]): WaitingRequest | undefined {
    const place = (this.isSlow(size, keys) ? this.slow : this.quick).last;
    return place?.number === this.added ? place.request : undefined;
  }

  /** A request that is there already keeps its place, and gets the further keys. */
  add(request: WaitingRequest, keys: readonly OrderKey[]): void {
    let node = this.nodes.get(request);
    if (!node) {
      const isSlow = this.isSlow(request.size, keys);
      const place = { request, number: ++this.added, keys: isSlow ? new Set<OrderKey>() : undefined };
      this.nodes.set(request, (node = (isSlow ? this.slow : this.quick).push(place)));
    }
    const own = node.value.keys;
    for (const key of own ? keys : []) if (!own!.has(key) && own!.add(key)) this.count(key, 1);
  }

  delete(request: WaitingRequest): boolean {
    const node = this.nodes.get(request);
    if (!node) return false;
    const { keys } = node.value;
    this.nodes.delete(request);
    (keys ? this.slow : this.quick).remove(node);
    for (const key of keys ?? []) this.count(key, -1);
    return true;
  }

  /** In order. */
  all(): WaitingRequest[] {
    return [...this.nodes.keys()];
  }

  private isSlow(size: SizeFlag, keys: readonly OrderKey[]): boolean {
    return size === Flag.LARGE_REQUEST || (this.slow.size > 0 && keys.some((key) => this.slowKeys.has(key)));
  }

  private count(key: OrderKey, more: number): void {
    const count = (this.slowKeys.get(key) ?? 0) + more;
    if (count > 0) this.slowKeys.set(key, count);
    else this.slowKeys.delete(key);
  }
}
