import { type Timer, unref } from './scheduler.js';
import type { RSocketLogger } from './settings.js';

type Level = 'warn' | 'error';

interface Kind {
  readonly level: Level;
  /** The first lines of those that were logged, by what is left of them without numbers. */
  readonly logged: Map<string, string[]>;
  /** How many more may be logged in this period. */
  allowance: number;
  /** How many were not, since the last summary. */
  count: number;
  latest: string;
}

const PERIOD_MS = 10_000;
/** So many messages of a kind are logged in a period, if they are new, and so many in all that differ only in numbers. */
const VARIANTS = 5;
const MAX_KINDS = 100;
const MAX_TEXTS = 100;
const MAX_ADVICE = 256;

/**
 * Logs once what a peer can repeat, and then how often, every ten seconds while it goes on. Messages are of one kind if
 * they differ only in their numbers and in quoted text, which is where a peer's words stand.
 */
export class SummingLogger implements RSocketLogger {
  private readonly kinds = new Map<string, Kind>();
  private readonly advice = new Set<string>();
  private timer: Timer | undefined;

  constructor(private readonly target: RSocketLogger) {}

  warn(message: string): void {
    this.log('warn', message);
  }

  /** For advice that its giver has bounded, and that must not vanish in a sum. */
  warnNow(message: string): void {
    this.target.warn(message);
  }

  /** For advice about the application's own code. Past `MAX_ADVICE` different messages, further ones are summed up. */
  warnOnce(message: string): void {
    if (this.advice.has(message)) return;
    if (this.advice.size === MAX_ADVICE) return this.warn(message);
    this.advice.add(message);
    this.warnNow(message);
  }

  error(message: string): void {
    this.log('error', message);
  }

  debug(message: string): void {
    this.target.debug?.(message);
  }

  /** Logs the sums now. */
  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const [key, kind] of this.kinds) {
      const { level, count, latest } = kind;
      kind.count = 0;
      kind.allowance = VARIANTS;
      if (kind.logged.size > MAX_TEXTS) kind.logged.clear();
      if (count === 0) this.kinds.delete(key);
      else this.target[level](`${count} more like this: ${latest}`);
    }
    if (this.kinds.size > 0) this.flushLater();
  }

  private log(level: Level, message: string): void {
    const line = message.split('\n', 1)[0].slice(0, 2000);
    const text = line.replace(/\d+/g, '');
    const shape = level + text.replace(/"(?:\\.|[^"\\])*"/g, '');
    const key = this.kinds.size < MAX_KINDS || this.kinds.has(shape) ? shape : level;
    let kind = this.kinds.get(key);
    if (!kind) this.kinds.set(key, (kind = { level, logged: new Map(), allowance: VARIANTS, count: 0, latest: '' }));
    this.flushLater();
    const lines = kind.logged.get(text) ?? [];
    if (kind.allowance > 0 && lines.length < VARIANTS && !lines.includes(line)) {
      kind.allowance--;
      kind.logged.set(text, [...lines, line]);
      return this.target[level](message);
    }
    kind.count++;
    kind.latest = line;
  }

  private flushLater(): void {
    this.timer ??= unref(setTimeout(() => this.flush(), PERIOD_MS));
  }
}
