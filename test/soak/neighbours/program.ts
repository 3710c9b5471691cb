import { once } from 'node:events';
import { spawnTypeScript } from '../../support/child.js';

type Commands = Record<string, (argument: never) => unknown>;

/** In a child process: does what the parent's messages say, one at a time. */
export function obey(commands: Commands): void {
  process.on('message', async ({ name, argument }: { name: string; argument: never }) => {
    process.send!({ result: await commands[name](argument) });
  });
  process.on('disconnect', () => process.exit());
}

/** Starts a program that calls `obey`. Once it has died, `ask` rejects. */
export function startProgram<Known extends Commands>(file: string, nodeArgs: string[] = []) {
  const child = spawnTypeScript(new URL(file, import.meta.url), [], {
    nodeArgs,
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  // A stopped process can't notice that its parent has gone, and heeds no other signal.
  const kill = () => child.kill('SIGKILL');
  process.on('exit', kill);
  const death = once(child, 'exit').then(([code, signal]) => {
    process.off('exit', kill);
    return new Error(`${file} died: ${signal ?? code}`);
  });

  async function ask<Name extends keyof Known>(name: Name, ...[argument]: Parameters<Known[Name]>) {
    // A message fails to go only to a process that has died, which `death` reports.
    child.send({ name, argument }, () => undefined);
    const answer = await Promise.race([once(child, 'message'), death]);
    if (answer instanceof Error) throw answer;
    return answer[0].result as Awaited<ReturnType<Known[Name]>>;
  }

  return {
    ask,
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    async end() {
      kill();
      await death;
    },
  };
}
