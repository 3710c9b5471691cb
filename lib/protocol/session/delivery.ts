import { Queue } from '../queue.js';

interface Question {
  /** Its number among those of this transport. */
  readonly number: number;
  /** How many events had gone out before it. */
  readonly events: number;
  readonly frames: number;
  readonly onEcho: (() => void) | undefined;
}

/** A peer that never echoes must not make the list grow. A later echo proves all that an earlier one would. */
const MAX_QUESTIONS = 256;

/**
 * Knows what the peer has read. Events get no answer of their own, but frames are read in order, so the echo of a
 * KEEPALIVE proves that all which the link was given before it has arrived.
 */
export class Delivery {
  /** How many events the peer is known to have read. */
  confirmed = 0;
  /** The same for the frames of streams. */
  confirmedFrames = 0;
  /** How many events had gone out before the latest KEEPALIVE. */
  covered = 0;
  private asked = 0;
  private answered = 0;
  private questions: Queue<Question> | undefined;

  get isWaiting(): boolean {
    return this.answered < this.asked;
  }

  /** Whether anything was echoed on the latest transport. */
  get wasAnswered(): boolean {
    return this.answered > 0;
  }

  onAsked(events: number, frames: number, onEcho: (() => void) | undefined): void {
    const questions = (this.questions ??= new Queue());
    if (questions.size === MAX_QUESTIONS) questions.pop();
    questions.push({ number: ++this.asked, events, frames, onEcho });
    this.covered = events;
  }

  onAnswered(): void {
    if (!this.isWaiting || this.questions!.peek()!.number > ++this.answered) return;
    const { events, frames, onEcho } = this.questions!.shift()!;
    if (!this.isWaiting) this.questions = undefined;
    this.confirmed = events;
    this.confirmedFrames = frames;
    onEcho?.();
  }

  /** KEEPALIVE is not replayed, so what was asked on a lost transport stays unanswered. */
  onNewLink(): void {
    this.asked = this.answered = 0;
    this.questions = undefined;
    this.covered = this.confirmed;
  }
}
