import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { INTERCEPTORS_METADATA } from '@nestjs/common/constants.js';
import { type Observable, tap } from 'rxjs';
import { noteConnectException } from './exception-mapping.js';
import { callOf } from './rsocket-context.js';

/**
 * An interceptor of every connect handler. A filter or another interceptor may turn a failed login into an ordinary
 * result, which would let the peer in. So the handler's own success is noted here, before they have their say.
 */
export const connectWitness: NestInterceptor = {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const call = callOf(context.getArgByIndex(1));
    const note = (admits: boolean) => (): void => {
      if (call) call.admitsPeer = admits;
    };
    const onError = (exception: unknown): void => {
      note(false)();
      noteConnectException(exception, context);
    };
    return next.handle().pipe(tap({ next: note(true), complete: note(true), error: onError }));
  },
};

/** An interceptor that is added after the witness runs inside it, where it could hide a failed login. */
export function checkWitnessIsInnermost(method: object, name: string): void {
  if ((Reflect.getMetadata(INTERCEPTORS_METADATA, method) as unknown[]).at(-1) === connectWitness) return;
  throw new Error(
    `Write @ConnectPattern() above @UseInterceptors() on ${name}, so that no interceptor can undo a refusal.`,
  );
}
