import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { until } from '../support/waiting.js';

/** The script compiles the samples first. */
export const START_TIMEOUT_MS = 180_000;

export type Script = Awaited<ReturnType<typeof runScript>>;

/** Starts a sample through its npm script, on free ports. It uses dist/, which `npm ci` builds. */
export async function runScript(name: string, settings: NodeJS.ProcessEnv = {}) {
  const env = {
    ...process.env,
    PORT: '0',
    RSOCKET_PORT: '0',
    WEBSOCKET_PORT: '0',
    DATABASE_URL: '',
    REDIS_URL: '',
    ...settings,
  };
  // In a process group of its own, as in a terminal.
  const child = spawn('npm', ['run', name], {
    cwd: fileURLToPath(new URL('../..', import.meta.url)),
    env,
    detached: true,
  });
  let output = '';
  let isRunning = true;
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  // The pipes close only when every process of the script has ended.
  const closed = once(child, 'close').finally(() => (isRunning = false));
  const signal = async (name: NodeJS.Signals) => {
    if (isRunning) process.kill(-child.pid!, name);
    await closed;
  };

  await until(() => !isRunning || output.includes('Press Ctrl-C'), START_TIMEOUT_MS - 5000).catch(() =>
    signal('SIGKILL'),
  );
  if (!isRunning) throw new Error(`npm run ${name} did not start:\n${output}`);
  return {
    url: /http:\/\/localhost:\d+/.exec(output)![0],
    output: () => output,
    pressCtrlC: () => signal('SIGINT'),
    kill: () => signal('SIGKILL'),
  };
}
