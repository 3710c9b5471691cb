import { spawn, type SpawnOptions } from 'node:child_process';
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
