import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { build, folderOf } from './build.js';
import type { Command, Endpoint, EventName, Outcome } from './contract.js';
import { Events } from './events.js';
import type { Peer } from './peers.js';

const LOG_CHARACTERS = 4000;

/** Builds a peer program if need be, and starts it. It exits when its input closes, so it never outlives the suite. */
export async function startPeer(peer: Peer): Promise<Endpoint> {
  await build(peer);
  const endpoint = new PeerProcess(peer);
  // Any answer shows that the program is up.
  await endpoint.run({ op: 'close', connection: 'none' });
  return endpoint;
}

class PeerProcess implements Endpoint {
  log = '';
  alive = true;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly exited: Promise<Error>;
  private readonly events = new Events();
  private readonly pending = new Map<number, (outcome: Outcome) => void>();
  private lastId = 0;

  constructor(peer: Peer) {
    const [program, ...args] = peer.start;
    this.child = spawn(program, args, { cwd: folderOf(peer) });
    createInterface({ input: this.child.stdout }).on('line', (line) => this.read(line));
    createInterface({ input: this.child.stderr }).on('line', (line) => this.note(line));
    this.child.stdin.on('error', (error) => this.note(error.message));
    this.child.on('error', (error) => this.note(`${error.message}. Install ${peer.toolchain}.`));
    this.exited = new Promise((resolve) => {
      this.child.on('close', () => {
        this.alive = false;
        resolve(new Error(`${peer.title} exited.\n${this.log}`));
      });
    });
  }

  run(command: Command): Promise<Outcome> {
    const id = ++this.lastId;
    this.child.stdin.write(`${JSON.stringify({ id, ...command })}\n`);
    return this.whileAlive(new Promise((resolve) => this.pending.set(id, resolve)));
  }

  heard(event: EventName, data: string): Promise<void> {
    return this.whileAlive(this.events.heard(event, data));
  }

  async stop(): Promise<void> {
    this.child.kill('SIGKILL');
    await this.exited;
  }

  private whileAlive<T>(result: Promise<T>): Promise<T> {
    return Promise.race([result, this.exited.then((error) => Promise.reject(error))]);
  }

  private read(line: string): void {
    if (!line.startsWith('{"')) return this.note(line);
    const { id, event, data, ...outcome } = JSON.parse(line);
    if (event) return this.events.report(event, data);
    this.pending.get(id)?.(outcome);
    this.pending.delete(id);
  }

  private note(line: string): void {
    // Java's stack traces would push out everything else.
    if (!line.startsWith('\tat ')) this.log = `${this.log}${line}\n`.slice(-LOG_CHARACTERS);
  }
}
