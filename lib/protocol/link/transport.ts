import type { FrameSink, FrameSplitter } from '../../frames/frame-splitter.js';

/** What a transport knows of the other end. */
export interface TransportInfo {
  readonly remoteAddress?: string | undefined;
  readonly remotePort?: number | undefined;
  /** The headers of a WebSocket upgrade request, with names in lower case. */
  readonly headers?: Readonly<Record<string, string | string[] | undefined>> | undefined;
  /** The peer's TLS certificate, only if it was verified. */
  readonly certificate?: PeerCertificate | undefined;
}

/** A certificate as Node's `getPeerCertificate()` describes it. */
export interface PeerCertificate {
  readonly subject: Readonly<Record<string, string | string[] | undefined>>;
  readonly issuer: Readonly<Record<string, string | string[] | undefined>>;
  readonly subjectaltname?: string | undefined;
  readonly serialNumber: string;
  readonly fingerprint256: string;
  readonly valid_from: string;
  readonly valid_to: string;
  /** DER, for `new X509Certificate(raw)`. */
  readonly raw: Uint8Array;
}

export interface TransportReceiver {
  /** Any part of a byte stream, or else one whole frame. The bytes must never change. */
  onData(bytes: Uint8Array): void;
  /** Bytes have arrived on a transport of messages, which now holds so many of an unfinished frame. */
  onProgress(partialBytes: number): void;
  /** There is room again after `write` returned false. */
  onDrain(): void;
  /** The transport is gone. Calls after the first are ignored. */
  onClose(error?: Error): void;
}

/** Moves frames to and from one peer. */
export interface Transport {
  readonly info: TransportInfo;
  /** The size up to which `write` copies a chunk, and calls nothing back. Default: 0. */
  readonly copiesUpTo?: number;
  /** Only a byte stream has it. Other transports keep message boundaries, and frames travel there without their length prefix. */
  newSplitter?(sink: FrameSink): FrameSplitter;
  start(receiver: TransportReceiver): void;
  /** Takes length-prefixed frames, whole ones unless it is a byte stream. Returns false to ask for a pause until `onDrain`. */
  write(chunk: Uint8Array): boolean;
  /** A browser can't stop reading. Credit alone holds its peer back. */
  setPaused?(paused: boolean): void;
  /** Closes after what was written has gone out. */
  end(): void;
  destroy(): void;
}

/** Opens a transport to a server. An abort makes it give up and reject. */
export type Dial = (signal: AbortSignal) => Promise<Transport>;
