import { setImmediate as nextTurn } from 'node:timers/promises';
import type { PayloadInit } from '../frames/frame.js';
import type { RSocketConnection } from '../protocol/raw/raw-connection.js';
import { DEFAULT_LIMITS } from '../protocol/settings.js';
import { progressLine, reportLines, Tally } from './bench-report.js';
import type { Context } from './context.js';
import { Demand } from './demand.js';
import { Exit, ExitCode, exitFor, usage } from './exit.js';
import { formatOf } from './formats.js';
import { type Plan, planOf, sendOff, withConnection } from './plan.js';

const PROGRESS_MS = 1000;
/** A fire-and-forget waits for no I/O, so timers and signals are given a turn after this many calls. */
const CALLS_PER_TURN = 1024;

/** Makes many calls on one connection, and reports on those that finished, even if it is stopped early. */
export async function bench(context: Context): Promise<void> {
  const { args, terminal } = context;
  const count = args.whole('count') ?? 10_000;
  const concurrency = Math.min(args.whole('concurrency', 1, DEFAULT_LIMITS.maxStreams) ?? 32, count);
  const warmup = args.whole('warmup', 0) ?? 0;
  const size = args.whole('size', 0, DEFAULT_LIMITS.maxPayloadBytes) ?? 100;
  args.oneOf('size', 'data', 'load');
  const plan = await terminal.unlessStopped(planOf(context));
  if (plan.model === 'metadataPush') throw usage("A push has no answer and no backpressure, so it can't be measured.");
  const data = plan.data[0] ? await terminal.unlessStopped(plan.encoder.whole(plan.data[0])) : generate(size, plan);
  const request = { data, metadata: plan.metadata };

  let tally: Tally | undefined;
  const showProgress = (): void => terminal.progress(tally ? progressLine(tally.report(), count) : 'Starting');
  const timer = args.has('quiet') ? undefined : setInterval(showProgress, PROGRESS_MS);
  try {
    await withConnection(plan, terminal, async (connection) => {
      const load = { call: () => callOnce(connection, plan, request), concurrency, signal: terminal.signal };
      await drive(load, warmup, new Tally());
      await drive(load, count, (tally = new Tally()));
      if (plan.model === 'fnf') await sendOff(connection);
      tally.stop();
    });
  } finally {
    clearInterval(timer);
    terminal.endProgress();
    if (tally) {
      const report = tally.report();
      const json = JSON.stringify({ concurrency, requestBytes: data.length, ...report });
      terminal.print(`${args.has('json') ? json : reportLines(report, concurrency, data.length)}\n`);
    }
  }
  if (!tally?.failed) return;
  throw new Exit(ExitCode.CALL_FAILED, `${tally.failed} calls failed. The first: ${exitFor(tally.firstError).message}`);
}

interface Load {
  /** Gives the number of results. */
  call(): Promise<number>;
  readonly concurrency: number;
  readonly signal: AbortSignal;
}

async function drive({ call, concurrency, signal }: Load, count: number, tally: Tally): Promise<void> {
  let started = 0;
  let turn: Promise<void> | undefined;
  signal.addEventListener('abort', () => tally.stop());
  async function callInTurn(): Promise<void> {
    while (started < count && !signal.aborted) {
      if (++started % CALLS_PER_TURN === 0) turn = nextTurn().then(() => (turn = undefined));
      if (turn) await turn;
      const start = performance.now();
      try {
        const results = await call();
        tally.succeed(performance.now() - start, results);
      } catch (error) {
        tally.fail(error);
        if (exitFor(error).code === ExitCode.CALL_FAILED) continue;
        tally.stop();
        throw error;
      }
    }
  }
  await Promise.all(Array.from({ length: concurrency }, callInTurn));
}

function callOnce(connection: RSocketConnection, plan: Plan, request: PayloadInit): Promise<number> {
  if (plan.model === 'request') return connection.requestResponse(request).then((response) => (response ? 1 : 0));
  if (plan.model === 'fnf') return connection.fireAndForget(request).then(() => 0);
  return new Promise((resolve, onError) => {
    const demand = new Demand(plan);
    let results = 0;
    const stream = connection[plan.model === 'stream' ? 'requestStream' : 'requestChannel'](request, demand.initial, {
      onNext() {
        const more = demand.use();
        if (more > 0) stream.request(more);
        if (++results < plan.take) return;
        stream.cancel();
        resolve(results);
      },
      onComplete: () => resolve(results),
      onError,
    });
    // The request is a channel's only item.
    stream.complete();
  });
}

/** Exactly `size` bytes: under JSON and CBOR the object `{"data":"xx…"}` if it fits, and otherwise `xx…`. */
function generate(size: number, { options }: Plan): Uint8Array {
  const { codec } = formatOf(options.dataMimeType);
  const encode = (name: string, length: number): Buffer => Buffer.from(codec!.encode({ [name]: 'x'.repeat(length) }));
  // A CBOR length grows in steps, and a longer name fills the sizes in between.
  for (const name of codec ? ['data', 'data_', 'data__'] : []) {
    const room = size - encode(name, 0).length;
    for (let length = room; length >= Math.max(0, room - 4); length--) {
      const data = encode(name, length);
      if (data.length === size) return data;
    }
  }
  return Buffer.alloc(size, 'x');
}
