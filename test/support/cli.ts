import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { listen, type ListenOptions, type Payload, type RSocketResponder, type RawSetup } from 'nestjs-rsocket/core';
import { run } from '../../lib/cli/run.js';
import { afterTest } from './cleanup.js';
import { until } from './waiting.js';

/** Standard output or error, with a reader that can stall. */
export class Sink extends Writable {
  isTTY = false;
  private readonly chunks: Buffer[] = [];
  private isStalled = false;
  private goOn: (() => void) | undefined;

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  get text() {
    return this.bytes.toString();
  }

  stall() {
    this.isStalled = true;
    return this;
  }

  release() {
    this.isStalled = false;
    this.goOn?.();
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void) {
    this.chunks.push(chunk);
    if (this.isStalled) this.goOn = done;
    else done();
  }
}

interface Surroundings {
  /** Without it, standard input stays open. */
  input?: string | Uint8Array;
  env?: Record<string, string>;
  stdout?: Sink;
  stderr?: Sink;
}

/** Starts the command line in this process. It is interrupted after the test. */
export function start(
  argv: string[],
  { input, env = {}, stdout = new Sink(), stderr = new Sink() }: Surroundings = {},
) {
  const stdin = new PassThrough();
  if (input !== undefined) stdin.end(input);
  const controller = new AbortController();
  const ended = run(argv, { stdin: () => stdin, stdout, stderr, env, signal: controller.signal }).then((code) => ({
    code,
    out: stdout.text,
    err: stderr.text,
  }));
  const interrupt = () => (controller.abort('SIGINT'), ended);
  afterTest(interrupt);
  return { stdin, stdout, stderr, ended, interrupt };
}

export const cli = (argv: string[], surroundings?: Surroundings) => start(argv, surroundings).ended;

/** The output of a run that must succeed in silence. */
export async function output(argv: string[], surroundings?: Surroundings) {
  const { code, out, err } = await cli(argv, surroundings);
  if (code !== 0 || err) throw new Error(`Exit code ${code}: ${err}`);
  return out;
}

export async function startEcho(address = 'tcp://127.0.0.1:0', ...flags: string[]) {
  const server = start(['echo', address, ...flags]);
  await until(() => server.stdout.text || server.stderr.text);
  if (server.stderr.text) throw new Error(server.stderr.text);
  return { ...server, url: server.stdout.text.split('\n')[0] };
}

/** A server with raw payloads. Unless told otherwise it keeps each request, and answers with nothing. */
export async function rawServer(responder: RSocketResponder = {}, options: ListenOptions = {}) {
  const setups: RawSetup[] = [];
  const requests: Payload[] = [];
  const headers: unknown[] = [];
  const keep = (payload: Payload) => void requests.push(payload);
  const server = await listen({ url: 'tcp://127.0.0.1:0', gracePeriodMs: 0, ...options }, (connection, setup) => {
    setups.push(setup);
    headers.push(connection.remote.headers);
    return {
      requestResponse: keep,
      fireAndForget: keep,
      metadataPush: (metadata) => keep({ data: new Uint8Array(), metadata }),
      requestChannel(first, stream) {
        keep(first);
        stream.request(Infinity);
        return { onNext: keep, onComplete: () => stream.complete() };
      },
      ...responder,
    };
  });
  afterTest(() => server.close());
  return {
    server,
    url: server.urls[0],
    setups,
    requests,
    headers,
    texts: () => requests.map(({ data }) => text(data)),
  };
}

export const text = (bytes: Uint8Array | undefined) => Buffer.from(bytes ?? []).toString();
export const hex = (bytes: Uint8Array | undefined) => Buffer.from(bytes ?? []).toString('hex');

export async function tempFolder() {
  const folder = await mkdtemp(join(tmpdir(), 'cli-'));
  afterTest(() => rm(folder, { recursive: true }));
  return folder;
}

export async function fileOf(content: string | Uint8Array) {
  const path = join(await tempFolder(), 'input');
  await writeFile(path, content);
  return path;
}
