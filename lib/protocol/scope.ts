/** An async context that can be entered again. Without async contexts, as in a browser, it just runs the task. */
export interface Scope {
  run(task: () => void): void;
  /** For a stream that is kept: a shared stand-in if this holds nothing, which saves its memory. */
  compact?(): Scope;
}

/** Keeps each call's `AsyncLocalStorage` values from reaching the other calls of its connection. */
export interface Scopes {
  /** The context that is current now. */
  capture(): Scope;
  /** A context of its own that holds nothing. */
  fresh(): Scope;
}

export const NO_SCOPE: Scope = { run: (task) => task() };
export const NO_SCOPES: Scopes = { capture: () => NO_SCOPE, fresh: () => NO_SCOPE };
