import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { until } from './waiting.js';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** A real `redis-server` on a free port, which saves only when it is told to. It needs no Jest; the caller closes it. */
export class RedisServer {
  readonly folder = mkdtempSync(join(tmpdir(), 'rsocket-redis-'));
  private child: ChildProcess | undefined;
  private readonly onExit = () => this.child?.kill('SIGKILL');

  private constructor(
    readonly port: number,
    private readonly args: string[],
    private readonly program: string,
  ) {
    process.on('exit', this.onExit);
  }

  static start(...args: string[]) {
    return RedisServer.startOf('redis-server', ...args);
  }

  static async startOf(program: string, ...args: string[]) {
    const server = new RedisServer(await freePort(), args, program);
    await server.start();
    return server;
  }

  get url() {
    return `redis://127.0.0.1:${this.port}`;
  }

  async start() {
    const args = ['--bind', '127.0.0.1', '--port', `${this.port}`, '--dir', this.folder, '--save', '', ...this.args];
    // A Sentinel needs a file to write to.
    const config = join(this.folder, 'redis.conf');
    writeFileSync(config, '', { flag: 'a' });
    const child = (this.child = spawn(this.program, [config, ...args]));
    let log = '';
    child.stdout.on('data', (chunk) => (log += chunk));
    await once(child, 'spawn');
    await until(() => /Ready to accept|Sentinel ID is/.test(log) || child.exitCode !== null);
    if (child.exitCode !== null) throw new Error(`redis-server did not start:\n${log}`);
  }

  async call(command: string, ...args: (string | number)[]) {
    const client = new Redis(this.url);
    return client.call(command, ...args).finally(() => client.disconnect());
  }

  /** It keeps its sockets open, and answers nothing. */
  freeze() {
    this.child!.kill('SIGSTOP');
  }

  /** What it has not saved is lost. */
  async kill() {
    const { child } = this;
    this.child = undefined;
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  async close() {
    await this.kill();
    process.off('exit', this.onExit);
    rmSync(this.folder, { recursive: true, force: true });
  }
}
