import { type ErrorFrame, Flag, type Frame, FrameType, MalformedError } from '../frames/frame.js';
import type { Connection } from './connection.js';
import { ErrorCode, errorFromFrame } from './errors.js';

/** Hands a frame to whom it concerns. Frames that make no sense where they come are ignored, as the spec asks. */
export function dispatch(connection: Connection, frame: Frame): void {
  const { incoming, streams } = connection;
  const { streamId } = frame;
  switch (frame.type) {
    case FrameType.PAYLOAD:
      return incoming.onPayload(frame);
    case FrameType.REQUEST_RESPONSE:
    case FrameType.REQUEST_FNF:
    case FrameType.REQUEST_STREAM:
    case FrameType.REQUEST_CHANNEL:
      return incoming.onRequest(frame);
    case FrameType.REQUEST_N:
      return streams.get(streamId)?.onRequestN(frame.requestN);
    case FrameType.CANCEL:
      // A responder's CANCEL leaves its own replies, and so their fragments, alive.
      if (streams.isPeers(streamId)) incoming.forget(streamId);
      return streams.get(streamId)?.onCancel();
    case FrameType.ERROR:
      if (streamId === 0) return onConnectionError(connection, frame);
      incoming.forget(streamId);
      return streams.get(streamId)?.fail(errorFromFrame(frame));
    case FrameType.METADATA_PUSH:
      // Rust sends it on a stream id of its own.
      return incoming.onMetadataPush(frame.metadata);
    case FrameType.KEEPALIVE:
      if (streamId !== 0) return;
      connection.keepAlive.onFrame(frame);
      if (connection.role === 'client' && !(frame.flags & Flag.RESPOND)) connection.establish();
      return;
    case FrameType.LEASE:
      if (streamId !== 0 || !connection.leaseHolder) return;
      connection.leaseHolder.onLease(frame);
      return connection.notify('lease-received');
    case FrameType.RESUME:
      if (connection.role === 'server') throw new MalformedError('RESUME must be the first frame on a transport.');
      return;
    case FrameType.EXT:
      if (!(frame.flags & Flag.IGNORE)) throw new MalformedError(`Extension ${frame.extendedType} is not supported.`);
      return;
  }
}

function onConnectionError(connection: Connection, frame: ErrorFrame): void {
  const error = errorFromFrame(frame);
  if (frame.code === ErrorCode.CONNECTION_CLOSE) return connection.shutdown.onPeersClose(error);
  const isHandshakeError = frame.code <= ErrorCode.REJECTED_RESUME;
  // A client that did not wait for its SETUP to be accepted may still hear that it wasn't.
  const isAccepted = connection.role === 'server' || connection.keepAlive.wasAnswered || connection.incoming.hasReplies;
  if (!isHandshakeError || !isAccepted) connection.terminate(error);
}
