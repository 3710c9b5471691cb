import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_FRAME_BYTES, HEADER_BYTES, type Payload } from '../frames/frame.js';
import type { RSocketConnection } from '../protocol/raw/raw-connection.js';
import type { Context } from './context.js';
import { Conversation } from './conversation.js';
import { Display } from './display.js';
import { usage } from './exit.js';
import { type Plan, planOf, sendOff, withConnection } from './plan.js';

type Results = AsyncIterable<Payload> | Iterable<Payload>;
type Interaction = (connection: RSocketConnection) => Results | Promise<Results | void>;

/** Makes one call and writes its results. */
export async function call(context: Context): Promise<void> {
  const { args, terminal } = context;
  const delayMs = args.whole('delayElements', 0);
  const output = args.oneOf('raw', 'quiet');
  const plan = await terminal.unlessStopped(planOf(context));
  const interact = await terminal.unlessStopped(prepare(context, plan));
  const display = new Display(plan.options, !args.has('encodeStrings'));

  await withConnection(plan, terminal, async (connection) => {
    for await (const result of (await interact(connection)) ?? []) {
      if (delayMs) await sleep(delayMs, undefined, { signal: terminal.signal });
      terminal.signal.throwIfAborted();
      if (output !== 'quiet') terminal.print(output === 'raw' ? result.data : display.line(result));
      await terminal.room();
    }
  });
}

/** Reads what can be read before connecting, so that bad input reaches no server. */
async function prepare(context: Context, plan: Plan): Promise<Interaction> {
  const { signal } = context.terminal;
  const { model, encoder, metadata } = plan;
  if (model === 'channel') return prepareChannel(context, plan);
  if (model === 'metadataPush') return preparePush(plan);
  const request = { data: plan.data[0] && (await encoder.whole(plan.data[0])), metadata };
  if (model === 'stream') return (connection) => new Conversation(connection, plan, request).read(signal);
  return async (connection) => {
    if (model === 'fnf') return connection.fireAndForget(request).then(() => sendOff(connection));
    const response = await connection.requestResponse(request, { signal });
    return response && [response];
  };
}

async function prepareChannel({ sources, terminal }: Context, plan: Plan): Promise<Interaction> {
  const data = plan.data.length > 0 ? plan.data : [sources.of('channel', '-')];
  const items = plan.encoder.items(data);
  const reading = items.next();
  // A wrong address should not wait to be reported until somebody has typed a line.
  if (data[0].isStdin) reading.catch(() => undefined);
  else await reading;
  return async function* (connection) {
    const first = await Promise.race([reading, connection.closed.then((cause) => Promise.reject(cause))]);
    // As Spring does with an empty source.
    if (first.done) terminal.report('The input is empty, so the channel opens without data.');
    const conversation = new Conversation(connection, plan, { data: first.value, metadata: plan.metadata }, items);
    yield* conversation.read(terminal.signal);
    const { cutOffAfter } = conversation;
    if (cutOffAfter) terminal.report(`The server wanted no more input. Items sent: ${cutOffAfter}.`);
  };
}

function preparePush({ metadata, data }: Plan): Interaction {
  if (!metadata) throw usage('--metadataPush needs something to push: --metadata, --route or --data.');
  if (data.length > 0) throw usage('A push has no data. Give all of it as --metadata.');
  if (metadata.length > MAX_FRAME_BYTES - HEADER_BYTES) throw usage('A push must fit in one frame of 16 MiB.');
  return (connection) => {
    connection.pushMetadata(metadata);
    return sendOff(connection);
  };
}
