// A server tells its client whether a refusal of SETUP is lasting: only one that the application meant is.
import { ErrorCode, isCustomCode, isSetupRefusal, MASKED_MESSAGE, type RSocketError } from './errors.js';

/** Whether an error that a connect handler has thrown is its answer to the client, and not a failure to give one. */
export function isDeliberate(error: RSocketError): boolean {
  const { errorCode, isInternal, message } = error;
  // Nest's default filter, and other servers that the handler has called, give these words for an unexpected error.
  if (isInternal || message === MASKED_MESSAGE) return false;
  // The other codes come from a call of the handler's own that was rejected, cancelled or cut off.
  const isApplicationCode =
    errorCode === ErrorCode.APPLICATION_ERROR || isCustomCode(errorCode) || isSetupRefusal(errorCode);
  return isApplicationCode && (httpStatusOf(error) ?? 0) < 500;
}

/** The status from 400 to 599 that an error states in its body or details, as Nest's HTTP exceptions do. */
export function httpStatusOf({ body, details }: RSocketError): number | undefined {
  return [body, details]
    .map((part) => Object(part) as { statusCode?: unknown; status?: unknown })
    .flatMap(({ statusCode, status }) => [statusCode, status])
    .find((status): status is number => typeof status === 'number' && status >= 400 && status < 600);
}
