import { fork } from 'node:child_process';
import { once } from 'node:events';

/** Starts a module that calls `expose`, and gives the way to call what it exposes. */
export function start(module, nodeArgs = []) {
  const child = fork(module, { execArgv: ['--expose-gc', ...nodeArgs], serialization: 'advanced' });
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

/** A failure is an unhandled rejection, which ends this process and so the benchmark. */
export function expose(commands) {
  process.on('message', async ({ name, args }) => process.send({ result: await commands[name](...args) }));
  process.on('disconnect', () => process.exit());
}

export function cpuMicroseconds() {
  const { user, system } = process.cpuUsage();
  return user + system;
}
