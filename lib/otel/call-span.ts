import {
  type Attributes,
  type Context,
  context,
  diag,
  type Span,
  SpanKind,
  SpanStatusCode,
  type TextMapPropagator,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import { type CallObserver, isCancellation, type ObservedCall } from '../messaging/telemetry.js';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';
import type { RSocketError } from '../protocol/errors.js';
import type { CallInstruments, Instruments } from './instruments.js';
import { OTHER_METHOD } from './method-names.js';
import { serverAttributes } from './server-attributes.js';
import { fromMetadata, toMetadata, withForwarded } from './trace-context.js';

const SYSTEM = 'rsocket';

export interface Tools {
  readonly tracer: Tracer;
  readonly propagator: TextMapPropagator;
  readonly instruments: Instruments;
}

/** The span and the measurements of one call. Error messages are left out: they may quote routes and data. */
export class CallSpan implements CallObserver {
  readonly metadata: MetadataValues | undefined;
  private readonly startedAt = performance.now();
  private readonly span: Span;
  private readonly spanContext: Context;
  /** A handler runs inside its span. What a caller does with a reply is no part of the call, but of the caller. */
  private readonly codeContext: Context;
  private readonly attributes: Attributes;
  private readonly instruments: CallInstruments;

  constructor(
    private readonly call: ObservedCall,
    method: string,
    { tracer, propagator, instruments }: Tools,
  ) {
    const isCaller = call.side === 'requester';
    const active = context.active();
    const parent = isCaller
      ? withForwarded(active, call.metadata, propagator)
      : fromMetadata(call.metadata, propagator);
    const attributes = (this.attributes = { 'rpc.system.name': SYSTEM, 'rpc.method': method });
    const name = method === OTHER_METHOD || method === '' ? SYSTEM : method;
    const kind = isCaller ? SpanKind.CLIENT : SpanKind.SERVER;
    this.span = tracer.startSpan(name, { kind, attributes: { ...attributes, ...serverAttributes(call) } }, parent);
    this.spanContext = trace.setSpan(parent, this.span);
    this.codeContext = isCaller ? active : this.spanContext;
    this.metadata = isCaller ? toMetadata(this.spanContext, propagator) : undefined;
    this.instruments = instruments[call.side];
    this.instruments.started.add(1, attributes, this.spanContext);
    this.instruments.open.add(1, attributes, this.spanContext);
  }

  run(task: () => void): void {
    context.with(this.codeContext, task);
  }

  end(error: RSocketError | undefined): void {
    try {
      this.record(error);
    } catch (cause) {
      diag.error('nestjs-rsocket could not record the end of a call.', cause);
    }
  }

  private record(error: RSocketError | undefined): void {
    const { call, span, instruments, attributes, spanContext } = this;
    const errorType = error && errorTypeOf(error);
    const status = error?.errorCodeName ?? 'OK';
    const outcome: Attributes = {
      'rsocket.interaction': call.interaction,
      'rpc.status_code': status,
      // The name that earlier conventions had for it.
      'rpc.response.status_code': status,
      // What a server knows of its address, a peer has chosen, so that is no label for a metric.
      ...(call.side === 'requester' && serverAttributes(call)),
    };
    if (errorType) {
      outcome['error.type'] = errorType;
      span.setStatus({ code: SpanStatusCode.ERROR });
      // A peer may choose among billions of codes, so the number is no label for a metric.
      span.setAttribute('rsocket.error.code', error.errorCode);
    }
    instruments.open.add(-1, attributes, spanContext);
    instruments.duration.record(
      (performance.now() - this.startedAt) / 1000,
      { ...attributes, ...outcome },
      spanContext,
    );
    span.setAttributes(outcome).end();
  }
}

/** Cancelling is how most streams end, so it is no error, unless time ran out. A call that was cut off has failed. */
function errorTypeOf(error: RSocketError): string | undefined {
  if (!isCancellation(error)) return error.errorCodeName;
  return (error.cause as Error | undefined)?.name === 'TimeoutError' ? 'TIMEOUT' : undefined;
}
