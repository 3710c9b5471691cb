import { concat } from '../frames/bytes.js';
import { type ErrorFrame, FrameType } from '../frames/frame.js';
import { decodeUtf8, encodeUtf8 } from '../frames/utf8.js';

/** The error codes of RSocket 1.0. Applications may use 0x301 to 0xFFFFFFFE for their own. */
export const ErrorCode = {
  INVALID_SETUP: 0x001,
  UNSUPPORTED_SETUP: 0x002,
  REJECTED_SETUP: 0x003,
  REJECTED_RESUME: 0x004,
  CONNECTION_ERROR: 0x101,
  CONNECTION_CLOSE: 0x102,
  APPLICATION_ERROR: 0x201,
  REJECTED: 0x202,
  CANCELED: 0x203,
  INVALID: 0x204,
} as const;

export type ErrorCodeName = keyof typeof ErrorCode | 'CUSTOM' | 'RESERVED';

const FIRST_CUSTOM_CODE = 0x301;
const LAST_CUSTOM_CODE = 0xfffffffe;

/** What a peer is told of an error that was not meant for it. The words are Nest's. */
export const MASKED_MESSAGE = 'Internal server error';

export interface RSocketErrorOptions {
  /** Default: APPLICATION_ERROR. */
  errorCode?: number;
  /** Any JSON value. It travels with the message. */
  details?: unknown;
  /** Stays on this side. */
  cause?: unknown;
}

const BRAND = Symbol.for('nestjs-rsocket.RSocketError');

/** Why a call or a connection failed. */
export class RSocketError extends Error {
  /** The code on the wire, unsigned. */
  readonly errorCode: number;
  readonly details: unknown;
  /** Whether the peer sent this error. If not, it arose on this side. */
  readonly remote: boolean = false;
  /** Node's code for what befell the socket, such as `'ECONNREFUSED'`. It stays on this side. */
  declare readonly code?: string;
  /** @internal The JSON object that stands for this error on the wire, if it is more than a message. */
  declare readonly body?: object;
  /** @internal It tells of this end's own calls or connections, and may name their addresses. No caller gets to see it. */
  declare readonly isInternal?: boolean;
  /** @internal Set on a failure to connect that looks like a lasting refusal, but may be gone at the next attempt. */
  declare readonly isPassing?: boolean;

  constructor(message: string, { errorCode = ErrorCode.APPLICATION_ERROR, details, cause }: RSocketErrorOptions = {}) {
    super(message, cause === undefined ? undefined : { cause });
    if (!Number.isInteger(errorCode) || errorCode < 0 || errorCode > 0xffffffff) {
      throw new RangeError(`errorCode must be an unsigned 32-bit integer, not ${errorCode}.`);
    }
    this.name = 'RSocketError';
    this.errorCode = errorCode;
    this.details = details;
    hide(this, BRAND, true);
    if (details !== undefined) hide(this, 'body', { message, details });
  }

  get errorCodeName(): ErrorCodeName {
    return errorCodeName(this.errorCode);
  }

  /** @internal The same message and details under another code. */
  withCode(errorCode: number): RSocketError {
    const copy = new RSocketError(this.message, { errorCode, details: this.details, cause: this });
    return hide(hide(copy, 'body', this.body), 'isInternal', this.isInternal);
  }

  /** An app may load both the ESM and the CommonJS build. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return this === RSocketError ? hasBrand(value, BRAND) : super[Symbol.hasInstance](value);
  }
}

export function hasBrand(value: unknown, brand: symbol): boolean {
  return typeof value === 'object' && value !== null && brand in value;
}

/** Sets a property that JSON, logs and comparisons pass over. */
export function hide<T extends object>(target: T, key: PropertyKey, value: unknown): T {
  return Object.defineProperty(target, key, { value, configurable: true, writable: true, enumerable: false });
}

export function errorCodeName(code: number): ErrorCodeName {
  if (isCustomCode(code)) return 'CUSTOM';
  return (Object.keys(ErrorCode) as (keyof typeof ErrorCode)[]).find((name) => ErrorCode[name] === code) ?? 'RESERVED';
}

export function isCustomCode(code: number): boolean {
  return code >= FIRST_CUSTOM_CODE && code <= LAST_CUSTOM_CODE;
}

/** Peers disagree on which of the three codes to use for what. */
export function isSetupRefusal(code: number): boolean {
  return code >= ErrorCode.INVALID_SETUP && code <= ErrorCode.REJECTED_SETUP;
}

/** An error of the library's own. */
export function failure(errorCode: number, message: string, cause?: unknown): RSocketError {
  const error = hide(new RSocketError(message, { errorCode, cause }), 'isInternal', true);
  const { code } = Object(cause) as { code?: unknown };
  return errorCode === ErrorCode.CONNECTION_ERROR && typeof code === 'string' ? Object.assign(error, { code }) : error;
}

/** The causes that `markDefinite` has seen, and whether each is a lasting refusal. */
const definiteCauses = new WeakMap<object, boolean>();

/** Marks the cause of a failed attempt to connect as more than an outage: a bad certificate, say, or an HTTP 404. */
export function markDefinite<T extends object>(cause: T, { isLasting = false } = {}): T {
  definiteCauses.set(cause, isLasting);
  return cause;
}

/** Marks a refusal as one that the application did not mean, such as one for a limit of the server's. */
export function markPassing(error: RSocketError): RSocketError {
  return hide(error, 'isPassing', true);
}

/** Whether a failure to connect has a reason that waiting calls fail with at once. They wait out a mere outage. */
export function isDefinite({ errorCode, cause }: RSocketError): boolean {
  return isSetupRefusal(errorCode) || definiteCauses.has(cause as object);
}

/** Whether a failure to connect is a refusal that the application meant. It ends even a stream that resubscribes. */
export function isLasting({ errorCode, cause, isPassing }: RSocketError): boolean {
  return !isPassing && (isSetupRefusal(errorCode) || definiteCauses.get(cause as object) === true);
}

/** A copy that the application can't tell from the original, but that is not lasting. */
export function passingCopyOf(error: RSocketError): RSocketError {
  const { message, cause } = error;
  const copy = Object.assign(new RSocketError(message, { cause }), error);
  return markPassing(hide(hide(copy, 'body', error.body), 'isInternal', error.isInternal));
}

export function messageOf(error: unknown): string {
  const { message, code } = Object(error) as { message?: unknown; code?: unknown };
  // Node reports a refused connection to a host with several addresses with a code and no message.
  return String(message || code || error);
}

/** An error that travels as the given JSON object. Its details are the member of that name, or else all of it. */
export function errorWithBody(body: object, errorCode: number, fallbackMessage = 'The call failed.'): RSocketError {
  const { message, details = body } = body as { message?: unknown; details?: unknown };
  const texts = [message].flat().filter((text) => typeof text === 'string');
  const summary = texts.length > 0 ? texts.join('; ') : fallbackMessage;
  return hide(new RSocketError(summary, { errorCode, details }), 'body', body);
}

/** Marks an ERROR that refuses SETUP as passing. RSocket leaves this bit undefined, and tells receivers to ignore it. */
const PASSING_FLAG = 0x001;

/** No payload limit guards an ERROR, so only this much of it is read. That of a connection goes to every stream. */
const MAX_ERROR_BYTES = { stream: 1024 * 1024, connection: 16 * 1024 };

export function errorFromFrame({ streamId, flags, code, data }: ErrorFrame): RSocketError {
  const end = Math.min(data.length, streamId === 0 ? MAX_ERROR_BYTES.connection : MAX_ERROR_BYTES.stream);
  const text = decodeUtf8(data, 0, end) + (end < data.length ? '… (cut short)' : '');
  const body = parseBody(text);
  const error = body ? errorWithBody(body, code, text) : new RSocketError(text, { errorCode: code });
  if (flags & PASSING_FLAG) markPassing(error);
  return Object.assign(hide(error, 'isInternal', streamId === 0), { remote: true });
}

export function errorToFrame(streamId: number, error: RSocketError, code: number = error.errorCode): ErrorFrame {
  let text = error.message;
  try {
    // A message that looks like an object is wrapped, or it would be read as one.
    if (error.body || text.startsWith('{')) text = JSON.stringify(error.body ?? { message: text });
  } catch {
    // The reason may come from a getter, which was not meant for the peer.
    text = `${text} (Its details could not be sent as JSON.)`;
  }
  const flags = streamId === 0 && error.isPassing ? PASSING_FLAG : 0;
  return { type: FrameType.ERROR, flags, streamId, code, data: encodeUtf8(text) };
}

const ERROR_HEADER_BYTES = 10;
/** Smaller fragments are asked for to share a link fairly, not because a peer could take no more. */
const MIN_ERROR_FRAME_BYTES = 1024;

/** An ERROR can't be fragmented, and a peer hangs up on a frame that is too large for it. So it is cut, and says so. */
export function fitError(frame: ErrorFrame, maxFrameBytes: number): ErrorFrame {
  const room = Math.max(maxFrameBytes, MIN_ERROR_FRAME_BYTES) - ERROR_HEADER_BYTES;
  if (frame.data.length <= room) return frame;
  const text = decodeUtf8(frame.data);
  const body = parseBody(text);
  const message = encodeUtf8(body ? errorWithBody(body, frame.code).message : text);
  let note = encodeUtf8(' (Its details were over fragmentBytes.)');
  if (message.length + note.length > room) note = encodeUtf8('… (cut short by fragmentBytes)');
  let end = Math.min(message.length, room - note.length);
  // Not in the middle of a character.
  while ((message[end] & 0xc0) === 0x80) end--;
  return { ...frame, data: concat([message.subarray(0, end), note]) };
}

function parseBody(text: string): object | undefined {
  try {
    return text.startsWith('{') ? (JSON.parse(text) as object) : undefined;
  } catch {
    // Text may start with a brace too.
    return undefined;
  }
}

/** The code under which an error may end a stream. REJECTED promises that nothing ran, so it is never passed on. */
export function streamErrorCode({ errorCode, remote }: RSocketError): number {
  if (errorCode === ErrorCode.REJECTED) return remote ? ErrorCode.APPLICATION_ERROR : errorCode;
  const allowed = isCustomCode(errorCode) || errorCode === ErrorCode.CANCELED || errorCode === ErrorCode.INVALID;
  return allowed ? errorCode : ErrorCode.APPLICATION_ERROR;
}
