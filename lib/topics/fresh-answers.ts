import { ignore } from '../protocol/promises.js';

/**
 * Shares the answer to a question among those who ask it, and gives nobody an answer from before they asked. So for
 * each key one question is under way, and all who come meanwhile share the next.
 */
export class FreshAnswers<Key, Answer> {
  private readonly open = new Map<Key, { running: Promise<Answer>; next?: Promise<Answer> }>();

  constructor(private readonly question: (key: Key) => Promise<Answer>) {}

  ask(key: Key): Promise<Answer> {
    const open = this.open.get(key);
    if (!open) return this.start(key);
    return (open.next ??= open.running.catch(ignore).then(() => this.start(key)));
  }

  /** The last of the answers that are awaited, if any is. */
  pending(key: Key): Promise<Answer> | undefined {
    const open = this.open.get(key);
    return open?.next ?? open?.running;
  }

  private start(key: Key): Promise<Answer> {
    const running = this.question(key).finally(() => {
      if (!this.open.get(key)!.next) this.open.delete(key);
    });
    this.open.set(key, { running });
    return running;
  }
}
