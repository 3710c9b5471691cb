import type { Carrier } from '../requester/gateway.js';
import type { MessagingSession } from '../session.js';
import type { Member } from './member.js';

/** Chooses the connection for each call. */
export class Balancer {
  private turn = 0;

  constructor(private readonly byLoad: boolean) {}

  /** Nothing if no connection can take a call now. Those in `avoid` are passed over. */
  pick(members: readonly Member[], avoid?: readonly Carrier[]): MessagingSession | undefined {
    let best: MessagingSession | undefined;
    let bestLoad = Infinity;
    const start = this.turn;
    for (let step = 0; step < members.length; step++) {
      const index = (start + step) % members.length;
      const { session } = members[index];
      const availability = session?.connection.availability;
      if (!availability || avoid?.includes(session)) continue;
      // Equal loads go to the first in turn, so they take turns too.
      const load = (session.connection.openStreams + 1) / availability;
      if (load >= bestLoad) continue;
      best = session;
      bestLoad = load;
      this.turn = index + 1;
      if (!this.byLoad) break;
    }
    return best;
  }
}
