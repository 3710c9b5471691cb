export const FrameType = {
  SETUP: 0x01,
  LEASE: 0x02,
  KEEPALIVE: 0x03,
  REQUEST_RESPONSE: 0x04,
  REQUEST_FNF: 0x05,
  REQUEST_STREAM: 0x06,
  REQUEST_CHANNEL: 0x07,
  REQUEST_N: 0x08,
  CANCEL: 0x09,
  PAYLOAD: 0x0a,
  ERROR: 0x0b,
  METADATA_PUSH: 0x0c,
  RESUME: 0x0d,
  RESUME_OK: 0x0e,
  EXT: 0x3f,
} as const;
type Types = typeof FrameType;

/** The meaning of the two bits below METADATA depends on the frame type. */
export const Flag = {
  IGNORE: 0x200,
  METADATA: 0x100,
  FOLLOWS: 0x80,
  RESUME: 0x80,
  RESPOND: 0x80,
  COMPLETE: 0x40,
  LEASE: 0x40,
  NEXT: 0x20,
  /** RSocket leaves these bits undefined. Within a request window, one is on every frame of a request. */
  SMALL_REQUEST: 0x001,
  LARGE_REQUEST: 0x002,
  ANY_REQUEST: 0x003,
} as const;

export const LENGTH_BYTES = 3;
export const HEADER_BYTES = 6;
export const MAX_FRAME_BYTES = 0xffffff;
/** The largest stream id, credit, lease or duration. */
export const MAX_UINT31 = 0x7fffffff;

/** Data with optional metadata. Absent metadata is not the same as empty metadata. */
export interface Payload {
  readonly data: Uint8Array;
  readonly metadata?: Uint8Array | undefined;
}

/** A payload to send. Text is sent as UTF-8. */
export interface PayloadInit {
  readonly data?: Uint8Array | string | undefined;
  readonly metadata?: Uint8Array | undefined;
}

interface Header<Type> {
  readonly type: Type;
  readonly flags: number;
  readonly streamId: number;
}

export type PayloadFrameType = Types[
  'REQUEST_RESPONSE' | 'REQUEST_FNF' | 'REQUEST_STREAM' | 'REQUEST_CHANNEL' | 'PAYLOAD'];

/** A request or a PAYLOAD. They share one shape, so that the code that handles them stays monomorphic. */
export interface PayloadFrame extends Header<PayloadFrameType>, Payload {
  /** Zero on frames that carry no credit. */
  readonly requestN: number;
}

export interface SetupFrame extends Header<Types['SETUP']>, Payload {
  readonly majorVersion: number;
  readonly minorVersion: number;
  readonly keepAliveMs: number;
  readonly maxLifetimeMs: number;
  readonly token: Uint8Array | undefined;
  readonly metadataMimeType: string;
  readonly dataMimeType: string;
}

export interface LeaseFrame extends Header<Types['LEASE']> {
  readonly ttlMs: number;
  readonly requests: number;
  readonly metadata?: Uint8Array | undefined;
}

export interface KeepAliveFrame extends Header<Types['KEEPALIVE']> {
  readonly position: number;
  readonly data: Uint8Array;
}

export interface RequestNFrame extends Header<Types['REQUEST_N']> {
  readonly requestN: number;
}

export interface ErrorFrame extends Header<Types['ERROR']> {
  readonly code: number;
  readonly data: Uint8Array;
}

export interface MetadataPushFrame extends Header<Types['METADATA_PUSH']> {
  readonly metadata: Uint8Array;
}

export interface ResumeFrame extends Header<Types['RESUME']> {
  readonly majorVersion: number;
  readonly minorVersion: number;
  readonly token: Uint8Array;
  readonly lastReceivedPosition: number;
  readonly firstAvailablePosition: number;
}

export interface ResumeOkFrame extends Header<Types['RESUME_OK']> {
  readonly position: number;
}

export interface ExtensionFrame extends Header<Types['EXT']> {
  readonly extendedType: number;
  readonly data: Uint8Array;
}

export type Frame =
  | PayloadFrame
  | SetupFrame
  | LeaseFrame
  | KeepAliveFrame
  | RequestNFrame
  | Header<Types['CANCEL']>
  | ErrorFrame
  | MetadataPushFrame
  | ResumeFrame
  | ResumeOkFrame
  | ExtensionFrame;

export function carriesCredit(type: number): boolean {
  return type === FrameType.REQUEST_STREAM || type === FrameType.REQUEST_CHANNEL;
}

export function frameTypeName(type: number): string {
  return Object.entries(FrameType).find(([, value]) => value === type)?.[0] ?? `type 0x${type.toString(16)}`;
}

/** Bytes from a peer that don't follow the layout they claim to have. */
export class MalformedError extends Error {}
