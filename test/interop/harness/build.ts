import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Peer } from './peers.js';

const NOT_SOURCE = new Set(['target', 'build', '.venv', 'node_modules', '__pycache__', 'Cargo.lock']);

/** Long enough for a first build, which downloads everything. */
export const BUILD_TIMEOUT_MS = 600_000;

export function folderOf(peer: Peer): string {
  return fileURLToPath(new URL(`../${peer.folder}`, import.meta.url));
}

/** Builds the peer, unless its sources are the ones last built. */
export async function build(peer: Peer): Promise<void> {
  const cwd = folderOf(peer);
  const stamp = join(cwd, peer.output, '.built-from');
  const hash = createHash('sha256').update(JSON.stringify(peer.build));
  for (const file of sources(cwd)) hash.update(file).update(readFileSync(file));
  const fingerprint = hash.digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === fingerprint) return;

  for (const [program, ...args] of peer.build) {
    try {
      await promisify(execFile)(program, args, { cwd, timeout: BUILD_TIMEOUT_MS, maxBuffer: 64 << 20 });
    } catch (cause) {
      const { code, stdout, stderr } = cause as { code?: string; stdout: string; stderr: string };
      const problem = code === 'ENOENT' ? 'was not found.' : `failed:\n${stdout}${stderr}`;
      throw new Error(`Can't build ${peer.title}: "${program}" ${problem}\nInstall ${peer.toolchain}.`, { cause });
    }
  }
  writeFileSync(stamp, fingerprint);
}

function sources(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => !NOT_SOURCE.has(entry.name))
    .flatMap((entry) => (entry.isDirectory() ? sources(join(folder, entry.name)) : join(folder, entry.name)))
    .sort();
}
