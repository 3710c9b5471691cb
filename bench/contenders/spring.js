// A Spring Boot server under this library's client. It needs Java 17 and Maven.
import { execFileSync, spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { ClientRSocket } from 'nestjs-rsocket';
import { driverFor } from '../support/nest-app.js';
import { samplesOf } from '../support/samples.js';

const cwd = fileURLToPath(new URL('../spring', import.meta.url));
let java;

export async function serve() {
  execFileSync('mvn', ['--batch-mode', '--quiet', 'package'], { cwd, stdio: 'inherit' });
  writeFileSync(`${cwd}/target/samples.json`, JSON.stringify({ small: samplesOf('small'), row: samplesOf('row') }));
  java = spawn('java', ['-jar', 'target/bench.jar'], { cwd, stdio: ['ignore', 'pipe', 'inherit'] });
  process.on('exit', () => java.kill());
  for await (const line of createInterface(java.stdout)) {
    const [, port] = /^port (\d+)$/.exec(line) ?? [];
    if (port) return `tcp://127.0.0.1:${port}`;
  }
  throw new Error('The Spring server did not start.');
}

/** Linux counts in hundredths of a second. */
export function cpuMicroseconds() {
  if (process.platform !== 'linux') return NaN;
  const [user, system] = readFileSync(`/proc/${java.pid}/stat`, 'utf8').split(' ').slice(13, 15);
  return (Number(user) + Number(system)) * 10_000;
}

export async function connect(url) {
  const driver = await driverFor(new ClientRSocket({ url }));
  return {
    ...driver,
    feed: (request, observer) => driver.client.stream('feed', request, { prefetch: Infinity }).subscribe(observer),
  };
}
