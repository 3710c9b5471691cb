import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_UINT31 } from '../frames/frame.js';
import { MimeType } from '../metadata/mime-types.js';
import { connect, type ConnectOptions } from '../node/connect.js';
import { ErrorCode, messageOf } from '../protocol/errors.js';
import type { RSocketConnection } from '../protocol/raw/raw-connection.js';
import type { Arguments } from './arguments.js';
import type { Context } from './context.js';
import { DataEncoder } from './data.js';
import { usage } from './exit.js';
import { formatOf, mimeTypeOf } from './formats.js';
import { addressesOf, dialOptionsOf } from './link-options.js';
import { metadataOf } from './metadata.js';
import type { Source } from './sources.js';
import type { Terminal } from './terminal.js';

const MODELS = {
  REQUEST_RESPONSE: 'request',
  REQUEST_STREAM: 'stream',
  FIRE_AND_FORGET: 'fnf',
  REQUEST_CHANNEL: 'channel',
  METADATA_PUSH: 'metadataPush',
} as const;
export type Model = (typeof MODELS)[keyof typeof MODELS];

const DEFAULT_WINDOW = 64;
const CLOSE_WAIT_MS = 2000;

/** What the flags say about the connection and the request, for one call and for a benchmark alike. */
export interface Plan {
  readonly model: Model;
  readonly options: ConnectOptions & { dataMimeType: string; metadataMimeType: string };
  readonly metadata: Uint8Array | undefined;
  /** Not read yet, since a channel reads as it goes. */
  readonly data: readonly Source[];
  readonly encoder: DataEncoder;
  readonly take: number;
  /** Most results that are asked for ahead. */
  readonly window: number;
}

export async function planOf(context: Context): Promise<Plan> {
  const { args, sources } = context;
  const [address] = addressesOf(context);
  const model = modelOf(args);
  const stray = (['take', 'limitRate'] as const).find((flag) => args.has(flag));
  if (stray && model !== 'stream' && model !== 'channel') throw usage(`--${stray} needs --stream or --channel.`);
  // rsocket-cli pushes its input.
  if (model === 'metadataPush' && !args.has('metadata')) args.rename('data', 'metadata');
  const data = args.given.flatMap(({ name, value }) =>
    name === 'data' ? [sources.of(name, value)] : name === 'load' ? [sources.file(name, value)] : [],
  );
  if (data.length > 1 && (model !== 'channel' || args.command === 'bench')) {
    throw usage('Only a call with --channel takes more than one --data or --load.');
  }
  const dataMimeType = mimeTypeOf('dataMimeType', args.text('dataMimeType') ?? MimeType.JSON);
  const encoder = new DataEncoder(formatOf(dataMimeType), {
    rawInput: args.has('rawInput'),
    encodeStrings: args.has('encodeStrings'),
  });
  const take = args.whole('take') ?? Infinity;
  const window = args.whole('limitRate') ?? DEFAULT_WINDOW;
  const dialOptions = await dialOptionsOf(context, address);
  const metadata = await metadataOf(context);
  const setupData = args.has('setup') ? await encoder.whole(sources.of('setup', args.text('setup')!)) : undefined;
  const setup = { data: setupData, metadata: metadata.setup };
  const options = { ...dialOptions, dataMimeType, metadataMimeType: metadata.mimeType, setup };
  return { model, options, metadata: metadata.request, data, encoder, take, window };
}

function modelOf(args: Arguments): Model {
  const flag = args.oneOf(...Object.values(MODELS), 'interactionModel') ?? 'request';
  if (flag !== 'interactionModel') return flag;
  const model = Object.entries(MODELS).find(([name]) => name === args.text(flag)!.toUpperCase())?.[1];
  if (!model) throw usage(`--${flag} takes ${Object.keys(MODELS).join(', ')}.`);
  return model;
}

/** Connects, does the work, and closes. If the work fails or the run is stopped, open streams are cancelled. */
export async function withConnection(
  { options }: Plan,
  terminal: Terminal,
  work: (connection: RSocketConnection) => Promise<void>,
): Promise<void> {
  const connection = await connect({ ...options, signal: terminal.signal }).catch((error: unknown) => {
    terminal.signal.throwIfAborted();
    throw error instanceof TypeError ? usage(messageOf(error)) : error;
  });
  try {
    await terminal.unlessStopped(work(connection));
  } finally {
    // A close that `sendOff` has begun keeps its own deadline, and must not hold a stopped run up.
    await Promise.race([connection.close(0), sleep(CLOSE_WAIT_MS, undefined, { ref: false })]);
  }
}

/** Nothing answers a fire-and-forget or a push, so an orderly close is the only sign that it has gone out. */
export async function sendOff(connection: RSocketConnection): Promise<void> {
  await connection.close(MAX_UINT31);
  const cause = await connection.closed;
  if (cause.errorCode !== ErrorCode.CONNECTION_CLOSE) throw cause;
}
