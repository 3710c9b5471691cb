import { afterAll, beforeAll } from '@jest/globals';
import { type Attributes, context, SpanKind, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { CompositePropagator, W3CBaggagePropagator, W3CTraceContextPropagator } from '@opentelemetry/core';
import {
  AggregationTemporality,
  type DataPoint,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { openTelemetry, type OpenTelemetryOptions } from 'nestjs-rsocket/otel';
import { afterTest } from './cleanup.js';
import { until } from './waiting.js';

beforeAll(() => void context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
afterAll(() => context.disable());

export const activeSpanId = () => trace.getActiveSpan()?.spanContext().spanId;

/** The attributes that name the server at a URL. */
export function serverAt(url: string) {
  const { hostname, port } = new URL(url);
  return { 'server.address': hostname, 'server.port': Number(port) };
}

/** The real SDK with exporters in memory, for one test. */
export function recordTelemetry(options: OpenTelemetryOptions = {}) {
  const spanExporter = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spanExporter)] });
  const metricExporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const reader = new PeriodicExportingMetricReader({ exporter: metricExporter, exportIntervalMillis: 3_600_000 });
  const meterProvider = new MeterProvider({ readers: [reader] });
  const propagator = new CompositePropagator({
    propagators: [new W3CTraceContextPropagator(), new W3CBaggagePropagator()],
  });
  afterTest(() => meterProvider.shutdown());

  /** The spans of a kind, once so many have ended. */
  async function spans(kind: 'CLIENT' | 'SERVER', count = 1) {
    const ended = () => spanExporter.getFinishedSpans().filter((span) => span.kind === SpanKind[kind]);
    await until(() => ended().length >= count);
    return ended();
  }

  async function metrics() {
    await reader.forceFlush();
    const scopes = metricExporter.getMetrics().at(-1)?.scopeMetrics ?? [];
    return scopes.flatMap((scope) => scope.metrics);
  }

  async function points<Value = number>(name: string) {
    const metric = (await metrics()).find(({ descriptor }) => descriptor.name === name);
    return (metric?.dataPoints ?? []) as DataPoint<Value>[];
  }

  /** A counter's values by one of its labels. */
  async function counts(name: string, label: keyof Attributes) {
    return Object.fromEntries((await points(name)).map(({ attributes, value }) => [attributes[label], value]));
  }

  const providers = { tracerProvider, meterProvider, propagator };
  const telemetry = openTelemetry({ ...providers, ...options });
  return { telemetry, providers, tracer: tracerProvider.getTracer('test'), spans, metrics, points, counts };
}
