import { once } from 'node:events';
import type { Payload } from '../frames/frame.js';
import { listen, type RawSetup } from '../node/listen.js';
import { messageOf } from '../protocol/errors.js';
import type { RSocketConnection } from '../protocol/raw/raw-connection.js';
import type { RSocketResponder } from '../protocol/raw/raw-responder.js';
import type { RSocketStream, StreamObserver } from '../protocol/raw/raw-stream.js';
import type { Context } from './context.js';
import { Display } from './display.js';
import { Exit, ExitCode, usage } from './exit.js';
import { addressesOf, protocolOptionsOf, tlsOf } from './link-options.js';

/** Most items of a channel that are asked for ahead. */
const CHANNEL_WINDOW = 64;
const GRACE_PERIOD_MS = 500;

/** Serves on the given URLs until the run is stopped. */
export async function echo(context: Context): Promise<void> {
  const { args, terminal } = context;
  const repeat = args.whole('repeat', 0) ?? 1;
  const tls = await terminal.unlessStopped(tlsOf(context, addressesOf(context)));
  if (tls && !tls.cert) throw usage('A tls:// or wss:// server needs --cert and --key.');
  const origins = args.all('origin');
  const options = {
    ...protocolOptionsOf(context),
    url: args.urls,
    tls: tls && { ...tls, requestCert: args.has('ca') },
    origins: origins.includes('*') ? ('*' as const) : origins,
    gracePeriodMs: GRACE_PERIOD_MS,
  };

  function accept(connection: RSocketConnection, setup: RawSetup): RSocketResponder {
    const display = new Display(setup, true);
    return {
      requestResponse: (payload) => payload,
      requestStream: (payload, stream) => stream.send(copies(payload, repeat)),
      requestChannel: echoChannel,
      metadataPush: (metadata) => connection.pushMetadata(metadata),
      fireAndForget(payload) {
        if (!args.has('quiet')) terminal.print(display.line(payload));
        // While this is pending it counts as a running handler, and enough of those stop the connection's reading.
        return terminal.room()?.catch(() => undefined);
      },
    };
  }

  const server = await listen(options, accept).catch((error: unknown) => {
    throw new Exit(ExitCode.CONNECTION, `Could not listen: ${messageOf(error)}`);
  });
  for (const url of server.urls) terminal.print(`${url}\n`);
  if (!terminal.signal.aborted) await once(terminal.signal, 'abort');
  await server.close();
  // A signal is how a server is meant to end.
  throw terminal.io.signal.aborted ? new Exit(ExitCode.OK) : terminal.signal.reason;
}

function* copies(payload: Payload, count: number): Generator<Payload> {
  for (let sent = 0; sent < count; sent++) yield payload;
}

/** Asks for items only while it could send them back, so a requester that does not read can't fill the memory. */
function echoChannel(first: Payload, stream: RSocketStream): StreamObserver {
  let awaited = 0;
  function askForMore(): void {
    const window = Math.min(stream.credit, CHANNEL_WINDOW);
    if (awaited > window / 2 || !stream.ready) return;
    stream.request(window - awaited);
    awaited = window;
  }
  stream.next(first);
  return {
    onNext(payload) {
      awaited = Math.max(0, awaited - 1);
      stream.next(payload);
      askForMore();
    },
    onReady: askForMore,
    onComplete: () => stream.complete(),
  };
}
