import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

/** Starts a module that calls `expose`, and gives the way to call what it exposes. */
export function start(module, nodeArgs = [], execPath = process.execPath) {
  const child = fork(module, { execPath, execArgv: ['--expose-gc', ...nodeArgs] });
  const exited = once(child, 'exit');
  const died = exited.then(([code]) => Promise.reject(new Error(`${module} exited with ${code}.`)));
  died.catch(() => undefined);
  return {
    async ask(name, ...args) {
      child.send({ name, args });
      const [{ result }] = await Promise.race([once(child, 'message'), died]);
      return result;
    },
    async stop() {
      if (child.connected) child.disconnect();
      await exited;
    },
  };
}

/** The program of another version of Node, from the npm registry. */
export function nodePath(version) {
  const name = `node-${process.platform}-${process.arch}`;
  const prefix = fileURLToPath(new URL(`../../build/node-${version}`, import.meta.url));
  const path = `${prefix}/node_modules/${name}/bin/node`;
  if (!existsSync(path)) execFileSync('npm', ['install', '--prefix', prefix, `${name}@${version}`]);
  return path;
}

/** A failure is an unhandled rejection, which ends this process and so the benchmark. */
export function expose(commands) {
  process.on('message', async ({ name, args }) => process.send({ result: await commands[name](...args) }));
  process.on('disconnect', () => process.exit());
}

export function cpuMicroseconds() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** What is reachable, in the JavaScript heap and in buffers. */
export async function retainedBytes() {
  for (let pass = 0; pass < 3; pass++) await sleep(20, globalThis.gc());
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}
