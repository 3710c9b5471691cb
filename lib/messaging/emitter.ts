import { quote } from '../frames/quote.js';
import { logUnexpected, type Settings } from '../protocol/settings.js';
import { OnceWarning } from './once-warning.js';

type Listener = (...args: never[]) => unknown;

const unknownEvent = new OnceWarning();

/** Events for the application. A listener that throws or rejects is logged, and none runs in a call's async context. */
export class Emitter<Events extends Record<keyof Events, Listener>> {
  private readonly listeners = new Map<keyof Events, Set<Listener>>();

  /** @param names The events that the owner emits. A listener for any other gets a warning. */
  constructor(
    private readonly settings: Pick<Settings, 'logger' | 'scopes'>,
    private readonly names: readonly (keyof Events & string)[],
  ) {}

  /** Returns the way to stop listening. */
  on<Name extends keyof Events>(name: Name, listener: Events[Name]): () => void {
    if (!this.names.includes(name as keyof Events & string)) this.warnOfUnknown(String(name));
    const listeners = this.listeners.get(name) ?? new Set();
    this.listeners.set(name, listeners.add(listener));
    return () => void listeners.delete(listener);
  }

  emit<Name extends keyof Events>(name: Name, ...args: Parameters<Events[Name]>): void {
    const report = (error: unknown): void =>
      logUnexpected(this.settings.logger, `A listener for "${String(name)}" failed`, error);
    for (const listener of [...(this.listeners.get(name) ?? [])]) {
      try {
        this.settings.scopes.fresh().run(() => void Promise.resolve(listener(...args)).catch(report));
      } catch (error) {
        report(error);
      }
    }
  }

  private warnOfUnknown(name: string): void {
    const start = name.slice(0, 4).toLowerCase();
    const meant = this.names.find((known) => known.startsWith(start));
    const advice = meant
      ? `Did you mean "${meant}"?`
      : `The events are ${this.names.join(', ')}. For states such as "reconnecting", subscribe to status.`;
    unknownEvent.log(
      this.settings.logger,
      name,
      `There is no event ${quote(name)}, so its listener never runs. ${advice}`,
    );
  }
}
