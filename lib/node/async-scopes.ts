import { AsyncResource } from 'node:async_hooks';
import type { Scope, Scopes } from '../protocol/scope.js';

/** Where Node keeps the values of `AsyncLocalStorage`. It has no API to see or leave all stores. */
function storesOf(resource: AsyncResource): symbol[] {
  return Object.getOwnPropertySymbols(resource).filter(
    ({ description }) => description === 'kResourceStore' || description === 'context_frame',
  );
}

class AsyncScope extends AsyncResource implements Scope {
  constructor() {
    super('RSocketCall');
  }

  run(task: () => void): void {
    this.runInAsyncScope(task);
  }

  compact(): Scope {
    return storesOf(this).every((key) => Reflect.get(this, key) === undefined) ? EVER_FRESH : this;
  }
}

/** No application code runs in it, so no `enterWith` can change it. */
const empty = new AsyncScope();
// An application may first load this module in the middle of a request.
for (const key of storesOf(empty)) Reflect.set(empty, key, undefined);

const capture = (): Scope => new AsyncScope();
const fresh = (): Scope => empty.runInAsyncScope(capture);
const EVER_FRESH: Scope = { run: (task) => fresh().run(task) };

export const NODE_SCOPES: Scopes = { capture, fresh };
