import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Scope, Scopes } from '../protocol/scope.js';

/** The first is used before Node 24, the second from then on, and the third by later versions with `--no-async-context-frame`. */
const STORE_SYMBOLS: unknown[] = ['kResourceStore', 'context_frame', 'kAsyncLocalStorageContext'];

/** Where Node keeps the values of `AsyncLocalStorage`. It has no API to see or leave all stores. */
function storesOf(resource: AsyncResource): symbol[] {
  return Object.getOwnPropertySymbols(resource).filter(({ description }) => STORE_SYMBOLS.includes(description));
}

let areStoresVisible: boolean | undefined;

/** Whether `storesOf` finds the stores of this runtime. */
export function canSeeStores(): boolean {
  return (areStoresVisible ??= findsSampleStore());
}

function findsSampleStore(): boolean {
  const storage = new AsyncLocalStorage<boolean>();
  // On older versions of Node, the first run would turn on promise hooks, which slow the process. The name must do there.
  const { enabled, kResourceStore } = storage as { enabled?: boolean; kResourceStore?: symbol };
  if (enabled === false && STORE_SYMBOLS.includes(kResourceStore?.description)) return true;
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
