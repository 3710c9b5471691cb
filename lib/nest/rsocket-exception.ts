import { RpcException } from '@nestjs/microservices';
import {
  ErrorCode,
  type ErrorCodeName,
  errorCodeName,
  errorWithBody,
  hasBrand,
  hide,
  RSocketError,
  type RSocketErrorOptions,
} from '../protocol/errors.js';

const BRAND = Symbol.for('nestjs-rsocket.RSocketException');
/** Nest's default filter hands a transport only what `getError()` gives, so the code rides on that. */
const CODE = Symbol.for('nestjs-rsocket.errorCode');
/** So does an error that no caller may see. */
const INTERNAL = Symbol.for('nestjs-rsocket.internal');

/**
 * Why a call failed. Throw one from a handler to choose an error code from 0x301 up. The members of an object that the
 * other side threw can be read on the exception itself, as on Nest's TCP transport.
 */
export class RSocketException extends RpcException {
  readonly [member: string]: unknown;
  /** The code on the wire, unsigned. */
  readonly errorCode: number;
  /** The `details` that were thrown. For a thrown object without that member, the whole object. */
  readonly details: unknown;
  /** Whether the peer sent this error. If not, it arose on this side. */
  readonly remote: boolean;
  readonly #body: object;
  readonly #internal: RSocketError | undefined;

  /** @param error A message, or an object that is sent as JSON. */
  constructor(error: string | object, options: RSocketErrorOptions = {}) {
    const source = toSource(error, options);
    super(source.message);
    hide(this, BRAND, true);
    hide(this, 'name', 'RSocketException');
    Reflect.deleteProperty(this, 'error');
    const cause = options.cause ?? source.cause;
    if (cause !== undefined) hide(this, 'cause', cause);
    this.errorCode = source.errorCode;
    this.details = source.details;
    this.remote = source.remote;
    if (source.code !== undefined) Object.assign(this, { code: source.code });
    this.#internal = source.isInternal ? source : undefined;
    this.#body = source.body ?? { status: 'error', message: source.message };
    for (const [name, value] of Object.entries(this.#body)) {
      // A peer's members can't replace what the class itself promises.
      if (!(name in this) || name === 'name')
        Object.defineProperty(this, name, { value, enumerable: true, configurable: true, writable: true });
    }
  }

  get errorCodeName(): ErrorCodeName {
    return errorCodeName(this.errorCode);
  }

  override getError(): object {
    return hide(hide({ ...this.#body }, CODE, this.errorCode), INTERNAL, this.#internal);
  }

  toJSON(): object {
    return this.getError();
  }

  /** An app may load both the ESM and the CommonJS build. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return this === RSocketException ? hasBrand(value, BRAND) : super[Symbol.hasInstance](value);
  }
}

function toSource(error: string | object, options: RSocketErrorOptions): RSocketError {
  if (error instanceof RSocketError) return error;
  const internal = error instanceof RSocketException ? internalOf(error.getError()) : undefined;
  if (internal) return internal;
  // The members of an Error may be anything, such as a request with its headers. Only its message is meant.
  if (typeof error === 'string' || error instanceof Error) {
    return new RSocketError(typeof error === 'string' ? error : error.message, options);
  }
  const { details, errorCode = ErrorCode.APPLICATION_ERROR } = options;
  return errorFromValue(details === undefined ? error : { ...error, details }, errorCode);
}

function internalOf(body: object): RSocketError | undefined {
  return (body as { [INTERNAL]?: RSocketError })[INTERNAL];
}

/** The wire form of what an `RpcException` holds, or what an exception filter has given. */
export function errorFromValue(value: unknown, code?: number): RSocketError {
  if (typeof value !== 'object' || value === null) return new RSocketError(String(value), { errorCode: code });
  const internal = internalOf(value);
  if (internal) return internal;
  const errorCode = code ?? (value as { [CODE]?: number })[CODE] ?? ErrorCode.APPLICATION_ERROR;
  const { status, message } = value as { status?: unknown; message?: unknown };
  // Nest's wrapping of a bare message. One that looks like JSON has to stay wrapped.
  if (status === 'error' && typeof message === 'string' && message[0] !== '{' && Object.keys(value).length === 2) {
    return new RSocketError(message, { errorCode });
  }
  return errorWithBody(Array.isArray(value) ? { details: value } : value, errorCode);
}
