import { logUnexpected, type Settings } from '../protocol/settings.js';

type Listener = (...args: never[]) => unknown;

/** Events for the application. A listener that throws or rejects is logged, and none runs in a call's async context. */
export class Emitter<Events extends Record<keyof Events, Listener>> {
  private readonly listeners = new Map<keyof Events, Set<Listener>>();

  constructor(private readonly settings: Pick<Settings, 'logger' | 'scopes'>) {}

  /** Returns the way to stop listening. */
  on<Name extends keyof Events>(name: Name, listener: Events[Name]): () => void {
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
}
