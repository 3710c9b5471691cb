import {
  type Context,
  isSpanContextValid,
  ROOT_CONTEXT,
  type TextMapGetter,
  type TextMapPropagator,
  type TextMapSetter,
  trace,
  TraceFlags,
} from '@opentelemetry/api';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';
import { MimeType } from '../metadata/mime-types.js';
import type { ZipkinContext } from '../metadata/zipkin.js';

const GETTER: TextMapGetter<MetadataValues> = {
  keys: (metadata) => Object.keys(metadata),
  get(metadata, name) {
    const value = metadata[name];
    const isText = typeof value === 'string' || (Array.isArray(value) && value.every((v) => typeof v === 'string'));
    return isText ? value : undefined;
  },
};

const SETTER: TextMapSetter<Record<string, string>> = {
  set(entries, name, value) {
    entries[name] = value;
  },
};

/** Each header becomes an entry of its own, under its name in place of a MIME type, as in rsocket-java. */
export function toMetadata(context: Context, propagator: TextMapPropagator): MetadataValues | undefined {
  const entries: Record<string, string> = {};
  propagator.inject(context, entries, SETTER);
  // A forwarded `tracestate` belongs to the `traceparent` that it came with.
  if (entries.traceparent) return { tracestate: undefined, ...entries };
  return Object.keys(entries).length > 0 ? entries : undefined;
}

/** The parent of a client's span. A trace in the call's own metadata counts only where the caller is in none. */
export function withForwarded(
  active: Context,
  metadata: MetadataValues | undefined,
  propagator: TextMapPropagator,
): Context {
  if (!metadata) return active;
  const forwarded = propagator.extract(active, metadata, GETTER);
  const span = trace.getSpan(active);
  return span && isSpanContextValid(span.spanContext()) ? trace.setSpan(forwarded, span) : forwarded;
}

/** Starts from the root, because the context that a request arrives in is its socket's, and another call's. */
export function fromMetadata(metadata: MetadataValues | undefined, propagator: TextMapPropagator): Context {
  if (!metadata) return ROOT_CONTEXT;
  const context = propagator.extract(ROOT_CONTEXT, metadata, GETTER);
  // An unreadable entry is not listed, and would throw.
  if (!Object.prototype.propertyIsEnumerable.call(metadata, MimeType.ZIPKIN)) return context;
  const zipkin = metadata[MimeType.ZIPKIN] as ZipkinContext | ZipkinContext[] | undefined;
  if (!zipkin || trace.getSpanContext(context)) return context;
  const { traceId = '', spanId = '', sampling } = Array.isArray(zipkin) ? zipkin[0] : zipkin;
  // OpenTelemetry has no way to leave the decision open, and "not sampled" would lose the trace.
  const traceFlags = sampling === 'unsampled' ? TraceFlags.NONE : TraceFlags.SAMPLED;
  const parent = { traceId: traceId.padStart(32, '0'), spanId, traceFlags, isRemote: true };
  return isSpanContextValid(parent) ? trace.setSpanContext(context, parent) : context;
}
