import type { ClientRuntime } from '../protocol/connector.js';
import { RSocketError } from '../protocol/errors.js';
import type { Settings } from '../protocol/settings.js';
import type { Codec } from './codecs/codec.js';
import { CodecRegistry } from './codecs/codec-registry.js';
import { bigintJsonCodec, jsonCodec } from './codecs/json-codec.js';
import { zipkinCodec } from './codecs/zipkin-codec.js';
import type { Announcer } from './cursors.js';
import { logIfUnhandled } from './flow/guarded-observable.js';
import type { MessagingOptions } from './options/messaging-options.js';
import type { Telemetry } from './telemetry.js';
import { DecodeWarnings } from './wire/decode-warnings.js';
import { MetadataNames } from './wire/metadata-names.js';
import { Wire, type WireConfig } from './wire/wire.js';

type WireClass = new (config: MessagingConfig, dataMimeType: string, metadataMimeType: string) => Wire;

/** What the layers above lend to this one. */
export interface Platform {
  /** Beside JSON. */
  readonly codecs?: readonly Codec[];
  readonly runtime?: ClientRuntime;
  /** Used unless the option `compact` is off. */
  readonly CompactWire?: WireClass | undefined;
  /** Tells a client when its network may have changed. Returns the way to stop. */
  readonly watchNetwork?: (onChange: () => void) => () => void;
  /** For a stream that is opened by a handler which may be relaying it. */
  readonly announcerFor?: ((after: string | undefined) => Announcer | undefined) | undefined;
  /** Gives an error the class that the application expects. */
  readonly toUserError?: (error: RSocketError) => Error;
  /** The error that the application meant by what it threw. Nothing, if that was not meant for a peer. */
  readonly fromUserError?: (error: unknown) => RSocketError | undefined;
}

/** All that the calls of one client or server share. */
export interface MessagingConfig extends WireConfig, Required<Pick<Platform, 'toUserError' | 'fromUserError'>> {
  readonly Wire: WireClass;
  readonly announcerFor: Platform['announcerFor'];
  readonly telemetry: Telemetry | undefined;
}

export function createConfig(options: MessagingOptions, settings: Settings, platform: Platform): MessagingConfig {
  const { largeIntegers } = options;
  const json = largeIntegers === 'bigint' ? bigintJsonCodec : jsonCodec;
  const codecs = new CodecRegistry(
    [json, zipkinCodec, ...(platform.codecs ?? []), ...(options.codecs ?? [])],
    settings.logger,
  );
  const decodeContext = {
    maxDepth: settings.limits.maxDepth,
    maxDecodedBytes: (settings.heapBytes ?? Infinity) * 0.75,
    largeIntegers,
  };
  return {
    id: Math.random(),
    settings,
    Wire: (options.compact !== false && platform.CompactWire) || Wire,
    announcerFor: platform.announcerFor,
    codecs,
    decodeContext,
    names: new MetadataNames(options.metadata ?? {}, codecs, decodeContext),
    encodeStrings: options.encodeStrings ?? false,
    decodeWarnings: new DecodeWarnings(settings.logger),
    telemetry: options.telemetry,
    toUserError: (error) => logIfUnhandled(platform.toUserError?.(error) ?? error, settings.logger),
    fromUserError: platform.fromUserError ?? ((error) => (error instanceof RSocketError ? error : undefined)),
  };
}
