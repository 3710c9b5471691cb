import type { MessageHandler } from '@nestjs/microservices';
import { RequestContextHost } from '@nestjs/microservices/context/request-context-host.js';
import {
  catchError,
  concatWith,
  defer,
  EMPTY,
  from,
  isObservable,
  merge,
  mergeMap,
  type Observable,
  throwError,
} from 'rxjs';
import type { RSocketContext } from './rsocket-context.js';

/**
 * Runs all handlers of one event side by side, each to its end. The first error follows when all have finished. Nest's
 * own chaining differs between its versions: in some, one that fails or gives nothing cancels the others.
 */
export function runAll(
  handlers: readonly MessageHandler[],
  pattern: unknown,
  data: unknown,
  context: RSocketContext,
): Observable<unknown> {
  // Given first, it makes them share their request-scoped providers.
  const request = RequestContextHost.create(pattern as string, data, context);
  const errors: unknown[] = [];
  const runs = handlers.map((handler) =>
    from((handler as (...args: unknown[]) => Promise<unknown>)(request, data, context)).pipe(
      mergeMap((result) => (isObservable(result) ? result : EMPTY)),
      catchError((error: unknown) => (errors.push(error), EMPTY)),
    ),
  );
  return merge(...runs).pipe(concatWith(defer(() => (errors.length > 0 ? throwError(() => errors[0]) : EMPTY))));
}
