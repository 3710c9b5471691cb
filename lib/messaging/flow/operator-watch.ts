import type { Subscription } from 'rxjs';
import { PressureSubscriber } from './backpressure.js';

/** What a chain of RxJS operators is doing with the items that it was given. */
export type Activity =
  /** An operator waits for something that it has subscribed to for an item, as `concatMap` and `delay` do. */
  | 'busy'
  /** No operator is subscribed to anything but the items, so no value can come out before the next item goes in. */
  | 'idle'
  /** The chain has a timer or a second input, or it leads through a Subject or a hand-made Observable. */
  | 'unknown';

/** The private fields of an RxJS 7 Subscriber. The second was renamed in 7.5.5. */
interface Link {
  readonly destination?: Link;
  readonly _finalizers?: readonly unknown[] | null;
  readonly _teardowns?: readonly unknown[] | null;
}

const NONE: readonly Subscription[] = [];

/**
 * Tells an operator that is still working on an item from one that has dropped it.
 *
 * RxJS adds whatever an operator subscribes to, or schedules, to the subscriber that follows the operator. So this
 * class follows the subscribers from an interceptor's input to its output, and looks at what has been added to them.
 * Where it can't see that far, it answers `'unknown'`.
 */
export class OperatorWatch {
  /** The subscribers from the input on. They are kept, because RxJS unlinks those that have completed. */
  private links: readonly Link[] = [];
  /** The subscriptions that were there before the first item that is inside, such as the notifier of `takeUntil`. */
  private standing = NONE;
  private awaited: Subscription | undefined;

  /** @param onChange Is called when the subscription that made the chain `'busy'` has ended. */
  constructor(private readonly onChange: () => void) {}

  /** To be called before an item enters an empty chain through this subscriber. */
  start(input: object): void {
    if (input !== this.links[0]) this.links = linksFrom(input);
    this.standing = NONE;
    this.visit((subscription) => void (this.standing = [...this.standing, subscription]));
  }

  inspect(): Activity {
    let activity: Activity = 'idle';
    const reachesOutput = this.visit((subscription) => {
      // A timer that `timeout` has set is a subscription too, but only a subscriber can bring a value.
      const isWork = 'next' in subscription && !this.standing.includes(subscription);
      activity = isWork ? 'busy' : 'unknown';
      if (isWork && subscription !== this.awaited) (this.awaited = subscription).add(this.onChange);
      return isWork;
    });
    return activity === 'idle' && !reachesOutput ? 'unknown' : activity;
  }

  /** Shows `look` the open subscriptions of the operators until it returns true. Says whether it got to the output. */
  private visit(look: (subscription: Subscription) => boolean | void): boolean {
    const { links } = this;
    for (let n = 1; n < links.length; n++) {
      const { _teardowns: olderName, _finalizers: added = olderName } = links[n];
      if (added === undefined) return false;
      for (const each of added ?? NONE) {
        const isSubscription = each !== links[n - 1] && typeof each === 'object' && !(each as Subscription).closed;
        if (isSubscription && look(each as Subscription)) return false;
      }
    }
    return links.at(-1) instanceof PressureSubscriber;
  }
}

function linksFrom(input: Link): Link[] {
  const links = [input];
  for (let link = input; link.destination && !(link instanceof PressureSubscriber);)
    links.push((link = link.destination));
  return links;
}
