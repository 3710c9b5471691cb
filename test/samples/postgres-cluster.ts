import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { until } from '../support/waiting.js';

/** Debian keeps the server's programs off the PATH. */
const DEBIAN = '/usr/lib/postgresql';

function findPrograms(): string {
  const debian = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
  const folder = [...(process.env.PATH ?? '').split(delimiter), ...debian].find((bin) =>
    existsSync(join(bin, 'initdb')),
  );
  if (folder) return folder;
  throw new Error("PostgreSQL's initdb was not found. Install the server (Debian: postgresql), or put it on the PATH.");
}

/** PostgreSQL refuses to run as root. */
function owner(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync('id', [flag, 'postgres'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

/** A new cluster in a temporary folder, on a free loopback port, with a password of its own. */
export async function startCluster() {
  const bin = findPrograms();
  const user = owner();
  const cwd = mkdtempSync(join(tmpdir(), 'nestjs-rsocket-postgres-'));
  if (user) chownSync(cwd, user.uid, user.gid);
  const password = randomUUID();
  writeFileSync(join(cwd, 'password'), password);
  const init = '-D data -U posts -A scram-sha-256 --pwfile password -E UTF8 --no-locale --no-sync';
  execFileSync(join(bin, 'initdb'), init.split(' '), { cwd, ...user, stdio: 'pipe' });

  const port = await freePort();
  const args = `-D data -h 127.0.0.1 -p ${port} -F -c unix_socket_directories=`;
  const server = spawn(join(bin, 'postgres'), args.split(' '), { cwd, ...user, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(server, 'exit');
  let log = '';
  server.stderr.on('data', (chunk) => (log += chunk));
  const stop = async () => {
    server.kill('SIGINT');
    await exited;
    rmSync(cwd, { recursive: true });
  };
  await until(() => log.includes('ready to accept connections')).catch(async () => {
    await stop();
    throw new Error(`PostgreSQL did not start:\n${log}`);
  });
  return { url: `postgres://posts:${password}@127.0.0.1:${port}/postgres`, stop };
}
