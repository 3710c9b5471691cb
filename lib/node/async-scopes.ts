import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Scope, Scopes } from '../protocol/scope.js';

/** Where Node keeps the values of `AsyncLocalStorage`. It has no API to see or leave all stores. */
function storesOf(resource: object): symbol[] {
  return Object.getOwnPropertySymbols(resource).filter(
    ({ description }) => description === 'kResourceStore' || description === 'context_frame',
  );
}

let areStoresVisible: boolean | undefined;

/** Whether `storesOf` finds the stores of this runtime. */
export function canSeeStores(): boolean {
  return (areStoresVisible ??= findsSampleStore());
}

function findsSampleStore(): boolean {
  const storage = new AsyncLocalStorage<boolean>();
  // Before Node 24, a storage holds its own symbol. To run it would turn on promise hooks, which slow the process.
  if (storesOf(storage).length > 0) return true;
  const resource = storage.run(true, () => new AsyncResource('RSocketCall'));
  const isKept = resource.runInAsyncScope(() => storage.getStore());
  for (const key of storesOf(resource)) Reflect.set(resource, key, undefined);
  const isCleared = !resource.runInAsyncScope(() => storage.getStore());
  storage.disable();
  return isKept === true && isCleared;
}

class AsyncScope extends AsyncResource implements Scope {
  constructor() {
    super('RSocketCall');
  }

  run(task: () => void): void {
    this.runInAsyncScope(task);
  }

  compact(): Scope {
    const isEmpty = canSeeStores() && storesOf(this).every((key) => Reflect.get(this, key) === undefined);
    return isEmpty ? EVER_FRESH : this;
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
