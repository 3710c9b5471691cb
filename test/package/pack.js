// Builds and packs the library once, before all of the package's tests.
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';

export default function pack({ rootDir }) {
  const folder = resolve(rootDir, 'build/package');
  mkdirSync(folder, { recursive: true });
  const output = execFileSync('npm', ['pack', '--pack-destination', folder], { cwd: rootDir, stdio: 'pipe' });
  process.env.TARBALL = resolve(folder, /^nestjs-rsocket-.*\.tgz$/m.exec(output.toString())[0]);
}
