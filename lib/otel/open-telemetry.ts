import {
  diag,
  type MeterProvider,
  metrics,
  propagation,
  type TextMapPropagator,
  trace,
  type TracerProvider,
} from '@opentelemetry/api';
import { aString, listOf, shaped, withMethods } from '../messaging/options/check.js';
import type { CallObserver, Telemetry } from '../messaging/telemetry.js';
import type { MemoryBudget } from '../protocol/memory/budget.js';
import { CallSpan, type Tools } from './call-span.js';
import { Instruments } from './instruments.js';
import { MethodNames } from './method-names.js';

export interface OpenTelemetryOptions {
  /**
   * The patterns of the routes that this end calls, to name its calls by. Default: none, so a call has a name only if
   * it is made with `params`, and is otherwise `_OTHER`. Calls that are served have their handler's pattern.
   */
  routes?: readonly string[];
  /** Default: the global one. */
  tracerProvider?: TracerProvider;
  /** Default: the global one. */
  meterProvider?: MeterProvider;
  /** Writes and reads the entries that carry a trace, such as `traceparent`. Default: the global one. */
  propagator?: TextMapPropagator;
}

const SCOPE = 'nestjs-rsocket';
const UNOBSERVED: CallObserver = { run: (task) => task(), end: () => undefined };

const checkOptions = shaped<OpenTelemetryOptions>({
  routes: listOf(aString),
  tracerProvider: withMethods('getTracer'),
  meterProvider: withMethods('getMeter'),
  propagator: withMethods('inject', 'extract'),
});

/** A value for the `telemetry` option: spans and metrics through OpenTelemetry. Clients and servers may share one. */
export function openTelemetry(options: OpenTelemetryOptions = {}): Telemetry {
  checkOptions(options, '');
  const { routes = [], tracerProvider = trace, meterProvider = metrics, propagator = propagation } = options;
  const names = new MethodNames(routes);
  const budgets = new Set<MemoryBudget>();
  let made: Tools | undefined;
  // Options are often written at import time, and a meter that is made before the SDK starts stays deaf for good.
  const tools = (): Tools =>
    (made ??= {
      tracer: tracerProvider.getTracer(SCOPE),
      instruments: new Instruments(meterProvider.getMeter(SCOPE), budgets),
      propagator,
    });
  return {
    [Symbol.toStringTag]: 'RSocketTelemetry',
    onCall(call) {
      try {
        return new CallSpan(call, names.of(call), tools());
      } catch (cause) {
        // A sampler, a span processor or a propagator that throws must not take the call with it.
        diag.error('nestjs-rsocket could not record the start of a call.', cause);
        return UNOBSERVED;
      }
    },
    onConnection: (event, role) => tools().instruments.onConnection(event, role),
    onBudget: (budget) => void budgets.add(budget),
    onRelief: (relief) => tools().instruments.onRelief(relief),
    onTopic: (event) => tools().instruments.onTopic(event),
  };
}
