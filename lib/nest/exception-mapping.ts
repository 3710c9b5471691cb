import { HttpException } from '@nestjs/common';
import { RpcException } from '@nestjs/microservices';
import { throwError } from 'rxjs';
import { RSocketError } from '../protocol/errors.js';
import type { Filter } from './nest-internals.js';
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
