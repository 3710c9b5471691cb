import type { Payload } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { MimeType } from '../../metadata/mime-types.js';
import { ErrorCode, failure, messageOf, type RSocketError } from '../../protocol/errors.js';
import type { Responder } from '../../protocol/stream/request-admission.js';
import { unref } from '../../protocol/scheduler.js';
import type { Scope } from '../../protocol/scope.js';
import { rejectCall, roomToDecode } from '../../protocol/memory/call-memory.js';
import { costOf } from '../../protocol/memory/send-buffer.js';
import { type Limits, nameLimit } from '../../protocol/settings.js';
import type { Interaction } from '../../protocol/stream/listener.js';
import type { Stream } from '../../protocol/stream/stream.js';
import { isTooLarge } from '../codecs/codec.js';
import { footprintOf } from '../codecs/footprint.js';
import { movingError } from '../cursors.js';
import type { RouteMatch } from '../routing/route-table.js';
import type { MessagingSession } from '../session.js';
import type { CallObserver } from '../telemetry.js';
import type { Envelope } from '../wire/envelope.js';
import type { Expectation, Wire } from '../wire/wire.js';
import { blockedSourcesOf } from './blocked-sources.js';
import type { Route } from './route.js';
import { RouteQueue } from './route-queue.js';
import type { Router } from './router.js';
import { ServedCall } from './served-call.js';
import { UploadReceiver } from './upload-receiver.js';

/** Metadata is kept as its bytes, and decoded. */
const METADATA_GROWTH = 4;
const MOVING_MS = 500;

/** Values from our own ends arrive exactly as they were, so a declared parameter type has nothing to settle. */
export function expectationOf(route: Route, wire: Wire): Expectation {
  return wire.isNative ? route.settings : route.foreign;
}

/** Finds each request of one connection its handler. */
export class Dispatcher implements Responder {
  private queues: Map<Route, RouteQueue> | undefined;
  private hasMovable = false;

  /** @param handlers Its router may be set later: a client can connect before its handlers are known. */
  constructor(
    private readonly session: MessagingSession,
    private readonly handlers: { readonly router: Router | undefined },
  ) {}

  onRequest(stream: Stream, request: Payload, scope: Scope): void {
    const { session } = this;
    const { wire } = session;
    const { interaction } = stream;
    let envelope: Envelope;
    try {
      envelope = wire.read(request.metadata);
    } catch (cause) {
      const message = `The metadata can't be read as ${quote(wire.metadataFormat.mimeType)}. ${messageOf(cause)}`;
      return this.refuse(stream, undefined, undefined, failure(ErrorCode.INVALID, message));
    }
    const { router } = this.handlers;
    const route = envelope.route ?? '';
    const match = router?.calls.match(route) ?? router?.fallback?.(route);
    if (!match) return this.refuse(stream, envelope, undefined, noHandler(envelope.route, wire, router));
    if ((match.value.kind === 'channel') !== (interaction === 'request-channel')) {
      return this.refuse(stream, envelope, match, mismatch(route, interaction, match.value));
    }
    const { limits } = session.config.settings;
    if (blockedSourcesOf(match.value) >= limits.maxStreams)
      return this.refuse(stream, envelope, match, blocked(match, limits));
    const observer = this.observe(stream, envelope, match);
    const call = new ServedCall(
      session,
      interaction,
      envelope,
      match,
      stream.isClosed ? undefined : stream,
      scope,
      observer,
    );
    if (envelope.resubscribes && call.cursors) this.endOnDrain(stream);
    const expected = expectationOf(match.value, wire);
    const { requestMemory: memory, hasWindow } = session.connection.streams;
    const roomBytes = roomToDecode(memory, request.data.length, hasWindow || stream.isEvent);
    let data: unknown;
    try {
      if (interaction === 'request-channel') {
        call.upload = new UploadReceiver(session, stream, match.value.settings, expected, envelope, match.pattern);
        call.upload.onOpening(request, roomBytes);
        data = call.upload.items;
      } else {
        data = wire.decode(request.data, envelope.mimeType, expected, match.pattern, roomBytes);
      }
    } catch (cause) {
      if (roomBytes && isTooLarge(cause)) return call.refuse(rejectCall(memory));
      return call.refuse(failure(ErrorCode.INVALID, `The data for ${quote(route)} can't be read. ${messageOf(cause)}`));
    }
    this.start(call, data, request);
  }

  onMetadataPush(metadata: Uint8Array, scope: Scope): void {
    const { session } = this;
    let envelope: Envelope;
    try {
      envelope = session.wire.read(metadata);
    } catch (cause) {
      return session.config.settings.logger.warn(`Dropped a METADATA_PUSH: ${quote(messageOf(cause))}`);
    }
    if (envelope.hello) {
      if (envelope.hello.from === 'server' && session.connection.role === 'client') session.markNative(envelope.hello);
      return;
    }
    const match = this.handlers.router?.pushes.match(envelope.route ?? '');
    if (!match) return;
    const call = new ServedCall(session, 'metadata-push', envelope, match, undefined, scope);
    this.start(call, envelope.values, { data: metadata });
  }

  /** At a moment of its own for each connection, so that the clients of a server don't all come back at once. */
  private endOnDrain(stream: Stream): void {
    const { connection, config } = this.session;
    stream.isMovable = true;
    if (this.hasMovable) return;
    this.hasMovable = true;
    connection.observe((event) => {
      if (event !== 'closing') return;
      const end = (): void =>
        connection.streams.abortAll(
          movingError('The connection is closing. Subscribe again.'),
          (each) => each.isMovable,
        );
      unref(setTimeout(end, Math.random() * Math.min(MOVING_MS, config.settings.gracePeriodMs / 2)));
    });
  }

  private start(call: ServedCall, data: unknown, request: Payload): void {
    const { route } = call;
    const { budget } = this.session.config.settings;
    // A channel's first item is counted with its others.
    const dataBytes = call.upload ? 0 : footprintOf(data, request.data.length, budget);
    if (!call.holdMemory(dataBytes + METADATA_GROWTH * (request.metadata?.length ?? 0))) return;
    if (route.settings.concurrency === undefined) return call.start(data);
    let queue = (this.queues ??= new Map()).get(route);
    if (!queue) this.queues.set(route, (queue = new RouteQueue(this.session.connection.streams)));
    queue.enter(call, data, costOf(request));
  }

  private observe(
    { interaction }: Stream,
    envelope: Envelope | undefined,
    match: RouteMatch<Route> | undefined,
  ): CallObserver | undefined {
    const { config, connection } = this.session;
    return config.telemetry?.onCall({
      side: 'responder',
      interaction,
      pattern: match?.pattern,
      metadata: envelope?.values,
      headers: connection.role === 'server' ? connection.info.headers : undefined,
    });
  }

  private refuse(
    stream: Stream,
    envelope: Envelope | undefined,
    match: RouteMatch<Route> | undefined,
    error: RSocketError,
  ): void {
    this.observe(stream, envelope, match)?.end(error);
    if (stream.interaction === 'fire-and-forget')
      this.session.config.settings.logger.warn(`Dropped a fire-and-forget. ${error.message}`);
    else stream.sendError(error);
  }
}

function noHandler(route: string | undefined, { metadataFormat }: Wire, router: Router | undefined): RSocketError {
  if (route !== undefined) {
    const near = router?.suggest?.(route);
    return failure(
      ErrorCode.INVALID,
      `No handler matches the route ${quote(route)}.${near ? ` Did you mean ${quote(near)}?` : ''}`,
    );
  }
  const expected = `Send it as a ${MimeType.ROUTING} entry of ${MimeType.COMPOSITE} metadata.`;
  const found = `The request has no route in its metadata of type ${quote(metadataFormat.mimeType)}.`;
  return failure(ErrorCode.INVALID, `${found} ${expected}`);
}

function blocked({ pattern }: RouteMatch<Route>, limits: Required<Limits>): RSocketError {
  const what = `Route ${quote(pattern)} has ${nameLimit(limits, 'maxStreams')} cancelled generators that wait for an item.`;
  return failure(ErrorCode.REJECTED, `${what} Pass getSignal() to what they wait for.`);
}

function mismatch(route: string, interaction: Interaction, { kind }: Route): RSocketError {
  const message =
    kind === 'channel'
      ? `Route ${quote(route)} is a channel, but was called as ${interaction}. Call it with client.channel().`
      : `Route ${quote(route)} supports fire-and-forget, request-response and request-stream, but was called as a channel.`;
  return failure(ErrorCode.INVALID, message);
}
