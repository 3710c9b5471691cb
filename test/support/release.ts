import { execFileSync } from 'node:child_process';
import { mkdtemp, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Builds a released commit in a new folder, which the caller removes. */
export async function buildRelease(commit: string) {
  const folder = await mkdtemp(join(tmpdir(), 'rsocket-release-'));
  execFileSync('git', ['archive', '--output', join(folder, 'release.tar'), commit], { cwd: root });
  execFileSync('tar', ['-xf', 'release.tar'], { cwd: folder });
  await symlink(join(root, 'node_modules'), join(folder, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder });
  return folder;
}
