import { ErrorCode, isSetupRefusal, messageOf, RSocketError } from '../protocol/errors.js';

export const ExitCode = {
  OK: 0,
  CALL_FAILED: 1,
  USAGE: 2,
  CONNECTION: 3,
  REFUSED: 4,
  TIMEOUT: 5,
  OUTPUT: 6,
  INTERNAL: 70,
  SIGINT: 130,
  SIGTERM: 143,
} as const;

/** Ends the command. Without a message it ends quietly. */
export class Exit extends Error {
  constructor(
    readonly code: number,
    message = '',
  ) {
    super(message);
  }
}

/** A wrong argument or unusable input. The message never repeats a value, which may be a misplaced password. */
export function usage(message: string): Exit {
  return new Exit(ExitCode.USAGE, message);
}

/** For the library's checks of what the user gave. */
export function asUsage<T>(task: () => T): T {
  try {
    return task();
  } catch (error) {
    throw error instanceof Exit ? error : usage(messageOf(error));
  }
}

export function exitFor(error: unknown): Exit {
  if (error instanceof Exit) return error;
  if (!(error instanceof RSocketError)) return new Exit(ExitCode.INTERNAL, (error as Error)?.stack ?? String(error));
  const { errorCode, errorCodeName, message, details, remote } = error;
  const origin = remote ? `${errorCodeName} (0x${errorCode.toString(16)}): ` : '';
  const cure = message.startsWith('The request has no route') ? ' Here, give it with --route.' : '';
  const text = `${origin}${message}${cure}${details === undefined ? '' : ` ${JSON.stringify(details)}`}`;
  if (isSetupRefusal(errorCode)) return new Exit(ExitCode.REFUSED, text);
  return new Exit(errorCode <= ErrorCode.CONNECTION_CLOSE ? ExitCode.CONNECTION : ExitCode.CALL_FAILED, text);
}
