import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';

/** Starts a server from Debian's packages for the life of this process, and waits until its log says `ready`. */
export async function startBroker(command, args, ready) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const broker = spawn(command, args, { env, stdio: ['ignore', 'pipe', 'pipe'] });
  process.on('exit', () => broker.kill());
  const isUp = new Promise((resolve) => {
    for (const log of [broker.stdout, broker.stderr])
      createInterface(log).on('line', (line) => ready.test(line) && resolve());
  });
  await Promise.race([isUp, once(broker, 'exit').then(() => Promise.reject(new Error(`${command} did not start.`)))]);
}

export function startRedis(port) {
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--client-output-buffer-limit', 'pubsub 0 0 0'];
  return startBroker('redis-server', args, /Ready to accept connections/);
}
