import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { type Observable, tap } from 'rxjs';
import { exchangeOf } from './rsocket-context.js';

/**
 * An interceptor of every connect handler. A filter or another interceptor may turn a failed login into an ordinary
 * result, which would let the peer in. So the handler's own success is noted here, before they have their say.
 */
export const connectWitness: NestInterceptor = {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const exchange = exchangeOf(context.getArgByIndex(1));
    const note = (admits: boolean) => (): void => {
      if (exchange) exchange.admitsPeer = admits;
    };
    return next.handle().pipe(tap({ next: note(true), complete: note(true), error: note(false) }));
  },
};
