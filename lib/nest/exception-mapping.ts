import { type ArgumentsHost, HttpException } from '@nestjs/common';
import { RpcException } from '@nestjs/microservices';
import { catchError, from, isObservable, mergeMap, type Observable, of, throwError } from 'rxjs';
import { noteConnectFault } from '../messaging/responder/connect-refusal.js';
import { RSocketError } from '../protocol/errors.js';
import { isThenable } from '../protocol/promises.js';
import { isDeliberate } from '../protocol/refusals.js';
import type { Filter } from './nest-internals.js';
import { callOf } from './rsocket-context.js';
import { errorFromValue } from './rsocket-exception.js';

/** The error that is meant by one that no exception filter has seen. Nothing, if it was not meant for the peer. */
export function fromThrown(error: unknown, passHttpExceptions = false): RSocketError | undefined {
  if (error instanceof RSocketError) return error;
  if (error instanceof HttpException) return passHttpExceptions ? errorFromValue(bodyOf(error)) : undefined;
  if (!(error instanceof RpcException)) return undefined;
  const held = error.getError();
  return isError(held) ? undefined : errorFromValue(held);
}

/** The same for what a filter has given: a value that is not an Error is its answer. */
export function fromFiltered(error: unknown, passHttpExceptions: boolean): RSocketError | undefined {
  if (error instanceof FilterFailure) return fromThrown(error.cause, passHttpExceptions);
  return isError(error) ? fromThrown(error, true) : errorFromValue(error);
}

/** Looks at an exception of a connect handler, or of its guards, before an interceptor or a filter can replace it. */
export function noteConnectException(exception: unknown, host: ArgumentsHost): void {
  const call = callOf(host.getArgByIndex(1));
  if (call?.context.getInteraction() !== 'setup') return;
  const error = fromThrown(exception, true);
  if (!error || !isDeliberate(error)) noteConnectFault(call);
}

/** Node's own errors are not instances of the `Error` that Jest gives to tests. */
function isError(value: unknown): boolean {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

function bodyOf(exception: HttpException): object {
  const response = exception.getResponse();
  return { statusCode: exception.getStatus(), ...(typeof response === 'object' ? response : { message: response }) };
}

/** What a filter has thrown instead of giving an answer. It reads as that in the log. */
class FilterFailure extends Error {
  constructor(cause: unknown) {
    super((cause as Error | undefined)?.message ?? 'An exception filter threw.', { cause });
    this.stack = (cause as Error | undefined)?.stack ?? this.stack;
  }
}

/** Nest treats a filter that throws, is async or gives a plain value in one way after a stream's error, and else in another. */
export function givingObservables({ exceptionMetatypes, func }: Filter): Filter {
  const failure = (thrown: unknown): Observable<never> => throwError(() => new FilterFailure(thrown));
  const asObservable = (answer: unknown): Observable<unknown> => (isObservable(answer) ? answer : of(answer));
  return {
    exceptionMetatypes,
    func(exception, host) {
      try {
        noteConnectException(exception, host);
        const answer = func(exception, host);
        // Nest takes no answer for a sign to go on with its own handling.
        if (!isThenable(answer)) return answer && asObservable(answer);
        return from(answer).pipe(catchError(failure), mergeMap(asObservable));
      } catch (thrown) {
        return failure(thrown);
      }
    },
  };
}

/** Keeps the status and messages, which Nest would mask. */
export const HTTP_EXCEPTION_FILTER: Filter = {
  exceptionMetatypes: [HttpException],
  func: (exception: HttpException) => throwError(() => bodyOf(exception)),
};

/** Nest knows only the class that extends its own `RpcException`. */
export const RSOCKET_ERROR_FILTER: Filter = {
  exceptionMetatypes: [RSocketError],
  func: (error: RSocketError) => throwError(() => error),
};
