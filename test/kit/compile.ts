import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** The compiler's errors for a source, as if it were at `file`. Lines count from 0. */
export function compile(file: string, source: string) {
  // The compiler takes several times as long inside Jest's sandbox.
  const program = fileURLToPath(new URL('./compile-program.cjs', import.meta.url));
  return new Promise<{ line: number; text: string }[]>((resolve, reject) => {
    const child = execFile(process.execPath, [program, file], (error, output) =>
      error ? reject(error) : resolve(JSON.parse(output)),
    );
    child.stdin!.end(source);
  });
}
