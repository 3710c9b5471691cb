import { Catch, type ExceptionFilter, HttpException, type Type } from '@nestjs/common';
import { EXCEPTION_FILTERS_METADATA, FILTER_CATCH_EXCEPTIONS } from '@nestjs/common/constants.js';
import { RpcException } from '@nestjs/microservices';
import { type Observable, throwError } from 'rxjs';
import { RSocketError } from '../protocol/errors.js';
import { errorFromValue } from './rsocket-exception.js';

/** What a peer may be told of an error that no exception filter has seen. Nothing, if it was not meant for the peer. */
export function fromThrown(error: unknown, passHttpExceptions = false): RSocketError | undefined {
  if (error instanceof RSocketError) return error;
  if (error instanceof HttpException) return passHttpExceptions ? errorFromValue(bodyOf(error)) : undefined;
  if (!(error instanceof RpcException)) return undefined;
  const held = error.getError();
  return isError(held) ? undefined : errorFromValue(held);
}

/** The same for what a filter has given: a value that is not an Error is its answer. */
export function fromFiltered(error: unknown): RSocketError | undefined {
  return isError(error) ? fromThrown(error, true) : errorFromValue(error);
}

/** Node's own errors are not instances of the `Error` that Jest gives to tests. */
function isError(value: unknown): boolean {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

function bodyOf(exception: HttpException): object {
  const response = exception.getResponse();
  return { statusCode: exception.getStatus(), ...(typeof response === 'object' ? response : { message: response }) };
}

/**
 * A filter for one controller's handlers that keeps the status and messages of an `HttpException`, which Nest would
 * mask. It sits on the methods, to leave HTTP routes alone, and so has to step back for the class's own filters.
 */
export function httpExceptionFilterFor(controller: object): ExceptionFilter {
  class Unclaimed extends Error {
    static override [Symbol.hasInstance](value: unknown): boolean {
      if (!(value instanceof HttpException)) return false;
      const filters = (Reflect.getMetadata(EXCEPTION_FILTERS_METADATA, controller) ?? []) as object[];
      return !filters.some((filter) => catches(filter, value));
    }
  }

  @Catch(Unclaimed)
  class HttpExceptionFilter implements ExceptionFilter {
    catch(exception: HttpException): Observable<never> {
      return throwError(() => bodyOf(exception));
    }
  }
  return new HttpExceptionFilter();
}

function catches(filter: object, exception: unknown): boolean {
  const filterClass = typeof filter === 'function' ? filter : filter.constructor;
  const types = (Reflect.getMetadata(FILTER_CATCH_EXCEPTIONS, filterClass) ?? []) as Type[];
  return types.length === 0 || types.some((type) => exception instanceof type);
}
