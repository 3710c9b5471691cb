import { decodeFrame } from '../frames/decode-frame.js';
import { Flag, type Frame, FrameType, frameTypeName } from '../frames/frame.js';
import { quote } from '../frames/quote.js';
import { decodeUtf8 } from '../frames/utf8.js';
import { decodeComposite } from '../metadata/composite.js';
import { MimeType } from '../metadata/mime-types.js';
import { decodeRouting } from '../metadata/routing.js';
import { errorCodeName, messageOf } from '../protocol/errors.js';

const MAX_ENTRIES = 16;

/** One line for a frame. Any data, entry or token may be a credential, so only their sizes are shown. */
export function describeFrame(encoded: Uint8Array): string {
  let frame: Frame | undefined;
  try {
    frame = decodeFrame(encoded);
  } catch (error) {
    return `malformed frame of ${encoded.length} B: ${messageOf(error)}`;
  }
  if (!frame) return `ignored frame of ${encoded.length} B`;
  const parts = [frameTypeName(frame.type), `stream=${frame.streamId}`, ...flagNames(frame), ...fields(frame)];
  if ('metadata' in frame && frame.metadata) parts.push(`metadata=${describeMetadata(frame.metadata)}`);
  if ('data' in frame && frame.type !== FrameType.ERROR) parts.push(`data=${frame.data.length} B`);
  return parts.join(' ');
}

function flagNames({ type, flags }: Frame): string[] {
  let names: (keyof typeof Flag)[] = [];
  if (type === FrameType.SETUP) names = ['RESUME', 'LEASE'];
  else if (type === FrameType.KEEPALIVE) names = ['RESPOND'];
  else if (type >= FrameType.REQUEST_RESPONSE && type <= FrameType.PAYLOAD) names = ['FOLLOWS', 'NEXT', 'COMPLETE'];
  return names.filter((name) => flags & Flag[name]);
}

function fields(frame: Frame): string[] {
  switch (frame.type) {
    case FrameType.SETUP:
      return [
        `version=${frame.majorVersion}.${frame.minorVersion}`,
        `keepAliveMs=${frame.keepAliveMs} maxLifetimeMs=${frame.maxLifetimeMs}`,
        `dataMimeType=${quote(frame.dataMimeType)} metadataMimeType=${quote(frame.metadataMimeType)}`,
      ];
    case FrameType.LEASE:
      return [`requests=${frame.requests} ttlMs=${frame.ttlMs}`];
    case FrameType.KEEPALIVE:
    case FrameType.RESUME_OK:
      return [`position=${frame.position}`];
    case FrameType.RESUME:
      return [`lastReceived=${frame.lastReceivedPosition} firstAvailable=${frame.firstAvailablePosition}`];
    case FrameType.ERROR:
      return [`${errorCodeName(frame.code)}(0x${frame.code.toString(16)})`, quote(decodeUtf8(frame.data))];
    default:
      return 'requestN' in frame && frame.requestN > 0 ? [`n=${frame.requestN}`] : [];
  }
}

function describeMetadata(metadata: Uint8Array): string {
  try {
    const entries = decodeComposite(metadata).map(({ mimeType, content }) =>
      mimeType === MimeType.ROUTING
        ? `route ${quote(decodeRouting(content)[0] ?? '')}`
        : `${quote(mimeType)} ${content.length} B`,
    );
    return `[${entries.slice(0, MAX_ENTRIES).join(', ')}${entries.length > MAX_ENTRIES ? ', …' : ''}]`;
  } catch {
    return `${metadata.length} B`;
  }
}
