import { AsyncResource } from 'node:async_hooks';
import type { Scope, Scopes } from '../protocol/scope.js';

class AsyncScope extends AsyncResource implements Scope {
  constructor() {
    super('RSocketCall');
  }

  run(task: () => void): void {
    this.runInAsyncScope(task);
  }
}

/** No application code runs in it, so no `enterWith` can change it. */
const empty = new AsyncScope();
// An application may first load this module in the middle of a request. Node has no API to leave all stores.
for (const key of Object.getOwnPropertySymbols(empty)) {
  if (/^(kResourceStore|context_frame)$/.test(key.description!)) Reflect.set(empty, key, undefined);
}

const capture = (): Scope => new AsyncScope();

export const NODE_SCOPES: Scopes = { capture, fresh: () => empty.runInAsyncScope(capture) };
