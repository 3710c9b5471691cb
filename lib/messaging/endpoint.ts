import { RSocketError } from '../protocol/errors.js';
import type { Settings } from '../protocol/settings.js';
import type { Codec } from './codecs/codec.js';
import { CodecRegistry } from './codecs/codec-registry.js';
import { jsonCodec } from './codecs/json-codec.js';
import { zipkinCodec } from './codecs/zipkin-codec.js';
import type { MessagingOptions } from './options/messaging-options.js';
import type { Telemetry } from './telemetry.js';
import { MetadataNames } from './wire/metadata-names.js';
import type { WireConfig } from './wire/wire.js';

/** What the layers above lend to this one. */
export interface Platform {
  /** Beside JSON. */
  readonly codecs?: readonly Codec[];
  /** Gives an error the class that the application expects. */
  readonly toUserError?: (error: RSocketError) => Error;
  /** What a peer may be told of an error that the application threw. Nothing, if it was not meant for the peer. */
  readonly fromUserError?: (error: unknown) => RSocketError | undefined;
  /** Makes a function run in the async context that is current now. */
  readonly bindScope?: (task: () => void) => () => void;
}

/** All that the calls of one client or server share. */
export interface Endpoint extends WireConfig, Required<Omit<Platform, 'codecs'>> {
  readonly settings: Settings;
  readonly telemetry: Telemetry | undefined;
}

export function createEndpoint(options: MessagingOptions, settings: Settings, platform: Platform): Endpoint {
  const codecs = new CodecRegistry([jsonCodec, zipkinCodec, ...(platform.codecs ?? []), ...(options.codecs ?? [])]);
  const decodeContext = { maxDepth: settings.limits.maxDepth };
  return {
    settings,
    codecs,
    decodeContext,
    names: new MetadataNames(options.metadata ?? {}, codecs, decodeContext),
    encodeStrings: options.encodeStrings ?? false,
    telemetry: options.telemetry,
    toUserError: platform.toUserError ?? ((error) => error),
    fromUserError: platform.fromUserError ?? ((error) => (error instanceof RSocketError ? error : undefined)),
    bindScope: platform.bindScope ?? ((task) => task),
  };
}
