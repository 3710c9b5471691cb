import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

/** Arguments for Node that let it run a TypeScript file against the library's source. */
export const RUN_TYPESCRIPT = ['--import', new URL('./register-typescript.js', import.meta.url).href];

/** Runs a TypeScript program in a process of its own. The caller ends it. */
export function spawnTypeScript(file: URL, args: string[] = [], options: SpawnOptions & { nodeArgs?: string[] } = {}) {
  return spawn(
    process.execPath,
    [...(options.nodeArgs ?? []), ...RUN_TYPESCRIPT, fileURLToPath(file), ...args],
    options,
  );
}

type AnyCommands = Record<string, (argument: never) => unknown>;

/** Runs a program that calls `obey`, and gives the way to call its commands. They reject once it has died. */
export function command<Commands extends AnyCommands>(file: URL, nodeArgs: string[]) {
  const child = spawnTypeScript(file, [], { nodeArgs, stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const answers = new Map<number, (result: unknown) => void>();
  const death = once(child, 'exit').then(([code, signal]) => Promise.reject(new Error(`It died: ${signal ?? code}`)));
  death.catch(() => undefined);
  child.on('message', ({ id, result }: { id: number; result: unknown }) => answers.get(id)!(result));
  return {
    child,
    ask<Name extends keyof Commands>(name: Name, ...[argument]: Parameters<Commands[Name]>) {
      const id = answers.size;
      const answer = new Promise((resolve) => answers.set(id, resolve));
      child.send({ id, name, argument }, () => undefined);
      return Promise.race([answer, death]) as Promise<Awaited<ReturnType<Commands[Name]>>>;
    },
    async stop() {
      child.kill();
      await death.catch(() => undefined);
    },
  };
}

/** Runs the commands that the parent process sends, and ends with it. */
export function obey(commands: AnyCommands) {
  process.on('message', async ({ id, name, argument }: { id: number; name: string; argument: never }) => {
    process.send!({ id, result: await commands[name](argument) });
  });
  process.on('disconnect', () => process.exit());
}
