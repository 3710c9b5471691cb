import type { PayloadInit } from '../../frames/frame.js';
import { MimeType } from '../../metadata/mime-types.js';
import { type ClientSettings, openConnection } from '../../protocol/connector.js';
import { RequestOrder } from '../../protocol/link/output-scheduler.js';
import type { Dial } from '../../protocol/link/transport.js';
import type { Address } from '../../transport/address.js';
import { encodeValue, isRaw, toSendable } from '../codecs/values.js';
import type { MessagingConfig } from '../config.js';
import { aSetupPayload, type CommonClientOptions, type SetupPayload } from '../options/client-options.js';
import { Dispatcher } from '../responder/dispatcher.js';
import type { Router } from '../responder/router.js';
import { MessagingSession } from '../session.js';
import { encodeHello, PRESUMED } from '../wire/hello.js';
import { NO_VALUES } from '../wire/metadata-names.js';
import type { Wire } from '../wire/wire.js';

/** A server that a client can connect to. */
export interface Target {
  /** Tells targets apart, and names this one in errors and events. It holds no credentials. */
  readonly url: string;
  readonly address?: Address;
  readonly dial: Dial;
}

/** Sets up a client's connections. */
export class SessionOpener {
  router: Router | undefined;

  constructor(
    readonly config: MessagingConfig,
    private readonly settings: ClientSettings,
    readonly options: CommonClientOptions,
  ) {
    const wire = this.newWire();
    if (options.peerKind === 'nestjs-rsocket' && !wire.isComposite) {
      throw new TypeError("Option peerKind 'nestjs-rsocket' needs composite metadata as the metadataMimeType.");
    }
    // A fixed payload that can't be sent is a wrong option, and fails at start-up.
    if (typeof options.setup === 'object') this.encodeSetup(wire, options.setup);
  }

  /** Rejects with an RSocketError. */
  async open(target: Target, signal: AbortSignal): Promise<MessagingSession> {
    const { settings, options } = this;
    const { dataMimeType, metadataMimeType } = settings;
    const wire = this.newWire();
    let payload: SetupPayload;
    let session: MessagingSession;
    await openConnection(settings, {
      dial: target.dial,
      address: target.url,
      probe: options.peerKind === undefined,
      signal,
      setup: async () => {
        payload = (typeof options.setup === 'function' ? await options.setup() : options.setup) ?? {};
        return this.encodeSetup(wire, payload);
      },
      prepare: (connection) => {
        const { route, data, metadata = NO_VALUES, auth } = payload;
        session = new MessagingSession(this.config, connection, wire, {
          route,
          data,
          metadata,
          auth,
          dataMimeType,
          metadataMimeType,
        });
        session.server = target.address;
        if (options.peerKind === 'nestjs-rsocket') session.markNative(PRESUMED);
        connection.admission.responder = new Dispatcher(session, this);
      },
    });
    return session!;
  }

  private newWire(): Wire {
    return new this.config.Wire(this.config, this.settings.dataMimeType, this.settings.metadataMimeType);
  }

  /** The server's kind is not known yet. So strings go bare, which others expect, with a mark that ours understand. */
  private encodeSetup(wire: Wire, payload: SetupPayload): PayloadInit {
    aSetupPayload(payload, 'setup');
    const { route, metadata: values, auth } = payload;
    const data = toSendable(payload.data);
    const saysHello = wire.isComposite && this.options.peerKind !== 'other';
    const encoded = data === undefined ? undefined : encodeValue(data, wire.dataFormat, this.config.encodeStrings);
    const isBare = saysHello && isRaw(data) && encoded === data;
    const mimeType = isBare ? (typeof data === 'string' ? MimeType.TEXT : MimeType.BYTES) : undefined;
    const hello = saysHello
      ? encodeHello('client', this.settings.limits, this.router?.order ?? RequestOrder.ROUTE)
      : undefined;
    return {
      data: encoded,
      metadata: wire.encodeMetadata({ route, auth, values, mimeType, hello }),
    };
  }
}
