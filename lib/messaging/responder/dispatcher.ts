import type { Payload } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { MimeType } from '../../metadata/mime-types.js';
import { ErrorCode, failure, messageOf, type RSocketError } from '../../protocol/errors.js';
import type { Responder } from '../../protocol/incoming.js';
import { costOf } from '../../protocol/send-buffer.js';
import type { Interaction, Stream } from '../../protocol/stream.js';
import type { RouteMatch } from '../routing/route-table.js';
import type { Session } from '../session.js';
import { observed } from '../telemetry.js';
import type { Envelope } from '../wire/envelope.js';
import type { Expectation, Wire } from '../wire/wire.js';
import { ChannelInput } from './channel-input.js';
import { Exchange } from './exchange.js';
import type { Route } from './route.js';
import { RouteQueue } from './route-queue.js';
import type { Router } from './router.js';

/** Values from our own ends arrive exactly as they were, so a declared parameter type has nothing to settle. */
export function expectationOf(route: Route, wire: Wire): Expectation {
  return wire.isNative ? route.settings : route.foreign;
}

/** Finds each request of one connection its handler. */
export class Dispatcher implements Responder {
  private queues: Map<Route, RouteQueue> | undefined;

  /** @param handlers Its router may be set later: a client can connect before its handlers are known. */
  constructor(
    private readonly session: Session,
    private readonly handlers: { readonly router: Router | undefined },
  ) {}

  onRequest(stream: Stream, request: Payload): void {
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
    if (!match) return this.refuse(stream, envelope, undefined, noHandler(envelope.route, wire));
    if ((match.value.kind === 'channel') !== (interaction === 'request-channel')) {
      return this.refuse(stream, envelope, match, mismatch(route, interaction, match.value));
    }
    const exchange = new Exchange(session, interaction, envelope, match, stream.isClosed ? undefined : stream);
    const { telemetry } = session.endpoint;
    exchange.observer = telemetry?.onCall({
      side: 'responder',
      interaction,
      pattern: match.pattern,
      metadata: envelope.values,
    });
    if (exchange.observer && !stream.isClosed) stream.listener = observed(exchange, exchange.observer);
    const expected = expectationOf(match.value, wire);
    let data: unknown;
    try {
      if (interaction === 'request-channel') {
        exchange.input = new ChannelInput(session, stream, match.value.settings, expected, envelope);
        exchange.input.onOpening(request);
        data = exchange.input.items;
      } else {
        data = wire.decode(request.data, envelope.mimeType, expected);
      }
    } catch (cause) {
      return exchange.refuse(
        failure(ErrorCode.INVALID, `The data for ${quote(route)} can't be read. ${messageOf(cause)}`),
      );
    }
    this.start(exchange, data, request);
  }

  onMetadataPush(metadata: Uint8Array): void {
    const { session } = this;
    let envelope: Envelope;
    try {
      envelope = session.wire.read(metadata);
    } catch (cause) {
      return session.endpoint.settings.logger.warn(`Dropped a METADATA_PUSH: ${quote(messageOf(cause))}`);
    }
    if (envelope.helloFrom) {
      if (envelope.helloFrom === 'server' && session.connection.role === 'client') session.markNative();
      return;
    }
    const match = this.handlers.router?.pushes.match(envelope.route ?? '');
    if (!match) return;
    const exchange = new Exchange(session, 'metadata-push', envelope, match, undefined);
    this.start(exchange, envelope.values, { data: metadata });
  }

  private start(exchange: Exchange, data: unknown, request: Payload): void {
    const { route } = exchange;
    if (route.settings.concurrency === undefined) return exchange.start(data);
    let queue = (this.queues ??= new Map()).get(route);
    if (!queue) this.queues.set(route, (queue = new RouteQueue(this.session.connection.intake)));
    queue.enter(exchange, data, costOf(request));
  }

  private refuse(
    stream: Stream,
    envelope: Envelope | undefined,
    match: RouteMatch<Route> | undefined,
    error: RSocketError,
  ): void {
    const { settings, telemetry } = this.session.endpoint;
    const { interaction } = stream;
    telemetry
      ?.onCall({ side: 'responder', interaction, pattern: match?.pattern, metadata: envelope?.values })
      .end(error);
    if (interaction === 'fire-and-forget') settings.logger.warn(`Dropped a fire-and-forget. ${error.message}`);
    else stream.sendError(error);
  }
}

function noHandler(route: string | undefined, { metadataFormat }: Wire): RSocketError {
  if (route !== undefined) return failure(ErrorCode.INVALID, `No handler matches the route ${quote(route)}.`);
  const expected = `Send it as a ${MimeType.ROUTING} entry of ${MimeType.COMPOSITE} metadata.`;
  const found = `The request has no route in its metadata of type ${quote(metadataFormat.mimeType)}.`;
  return failure(ErrorCode.INVALID, `${found} ${expected}`);
}

function mismatch(route: string, interaction: Interaction, { kind }: Route): RSocketError {
  const message =
    kind === 'channel'
      ? `Route ${quote(route)} is a channel, but was called as ${interaction}. Call it with client.channel().`
      : `Route ${quote(route)} supports fire-and-forget, request-response and request-stream, but was called as a channel.`;
  return failure(ErrorCode.INVALID, message);
}
