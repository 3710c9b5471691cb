import type { ByteReader } from '../frames/byte-reader.js';
import type { ByteWriter } from '../frames/byte-writer.js';
import { toHex } from '../frames/bytes.js';

/** A Zipkin tracing entry. Ids are lower-case hexadecimal; an entry may hold a sampling decision alone. */
export interface ZipkinContext {
  /** 16 or 32 digits. */
  readonly traceId?: string;
  readonly spanId?: string;
  readonly parentId?: string;
  /** Absent when the decision is left to the receiver. */
  readonly sampling?: 'debug' | 'sampled' | 'unsampled';
}

const HAS_IDS = 0x80;
const LONG_TRACE_ID = 0x08;
const HAS_PARENT = 0x04;
/** In order of precedence. */
const SAMPLING = { debug: 0x40, sampled: 0x20, unsampled: 0x10 } as const;

export function writeZipkin(writer: ByteWriter, { traceId, spanId, parentId, sampling }: ZipkinContext): void {
  const flags = sampling ? SAMPLING[sampling] : 0;
  if (traceId === undefined) {
    writer.uint8(flags);
    return;
  }
  if (!/^([\da-f]{16}){1,2} [\da-f]{16} ([\da-f]{16})?$/i.test(`${traceId} ${spanId} ${parentId ?? ''}`)) {
    throw new TypeError('A Zipkin entry needs a traceId of 16 or 32 hexadecimal digits, and span ids of 16.');
  }
  writer.uint8(flags | HAS_IDS | (traceId.length > 16 ? LONG_TRACE_ID : 0) | (parentId ? HAS_PARENT : 0));
  const digits = `${traceId}${spanId}${parentId ?? ''}`;
  for (let at = 0; at < digits.length; at += 8) writer.uint32(parseInt(digits.slice(at, at + 8), 16));
}

export function readZipkin(reader: ByteReader): ZipkinContext {
  const flags = reader.uint8();
  const sampling = (Object.keys(SAMPLING) as (keyof typeof SAMPLING)[]).find((name) => flags & SAMPLING[name]);
  if (!(flags & HAS_IDS)) return { sampling };
  return {
    traceId: toHex(reader.slice(flags & LONG_TRACE_ID ? 16 : 8)),
    spanId: toHex(reader.slice(8)),
    parentId: flags & HAS_PARENT ? toHex(reader.slice(8)) : undefined,
    sampling,
  };
}
