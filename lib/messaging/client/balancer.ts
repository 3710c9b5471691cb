import type { Carrier } from '../requester/gateway.js';
import type { MessagingSession } from '../session.js';
import type { Member } from './member.js';
import { SilenceWatch } from './silence-watch.js';

/** Chooses the connection for each call. */
export class Balancer {
  private turn = 0;
  private silence: SilenceWatch | undefined;

  constructor(private readonly byLoad: boolean) {}

  /** Looks out for frozen servers among these, where there is a choice. */
  watch(members: readonly Member[]): void {
    if (members.length > 1)
      (this.silence ??= new SilenceWatch()).watch(() => members.flatMap(({ session }) => session?.connection ?? []));
    else this.silence?.stop();
  }

  /** Nothing if no connection can take a call now. Those in `avoid` are passed over. */
  pick(members: readonly Member[], avoid?: readonly Carrier[]): MessagingSession | undefined {
    let best: MessagingSession | undefined;
    let bestLoad = Infinity;
    let leastWaiting = Infinity;
    const start = this.turn;
    const isFrozen = this.frozenAmong(members);
    for (let step = 0; step < members.length; step++) {
      const index = (start + step) % members.length;
      const { session } = members[index];
      const availability = session?.connection.streams.sender.availability;
      if (!availability || session.connection.keepAlive.isProbing || avoid?.includes(session) || isFrozen?.(session))
        continue;
      // Equal loads go to the first in turn, so they take turns too.
      const load = (session.connection.streams.count + 1) / availability;
      // A server that has no room for its calls gets more only if all the others are further behind.
      const { waitingBytes } = session.connection.streams.sender;
      if (waitingBytes > leastWaiting || (waitingBytes === leastWaiting && (!this.byLoad || load >= bestLoad)))
        continue;
      leastWaiting = waitingBytes;
      best = session;
      bestLoad = load;
      this.turn = index + 1;
      if (!this.byLoad && waitingBytes === 0) break;
    }
    return best;
  }

  /** Nothing if none is frozen, or if all are: then there is nowhere better to go. */
  private frozenAmong(members: readonly Member[]): ((session: MessagingSession) => boolean) | undefined {
    const { silence } = this;
    if (!silence?.hasFrozen) return undefined;
    const isFrozen = ({ connection }: MessagingSession): boolean => silence.isFrozen(connection);
    return members.some(({ session }) => session?.connection.hasLink && !isFrozen(session)) ? isFrozen : undefined;
  }
}
