// Builds dist/esm, dist/cjs and dist/browser.
import { execFile } from 'node:child_process';
import { copyFile, rm, writeFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { buildForBrowsers } from './browser/build.js';

const nestBuild = (tsconfig) =>
  promisify(execFile)(process.execPath, ['node_modules/@nestjs/cli/bin/nest.js', 'build', '--path', tsconfig]);

await rm('dist', { recursive: true, force: true });
try {
  await Promise.all([nestBuild('tsconfig.json'), nestBuild('tsconfig.cjs.json')]);
} catch (error) {
  console.error(error.stdout + error.stderr);
  process.exit(1);
}
await writeFile('dist/cjs/package.json', `${JSON.stringify({ type: 'commonjs', sideEffects: false })}\n`);

// cborg is an ES module only, which a CommonJS Jest run can't load. So the CommonJS codec carries a copy.
await build({
  entryPoints: ['lib/messaging/codecs/cbor-codec.ts'],
  outfile: 'dist/cjs/messaging/codecs/cbor-codec.js',
  bundle: true,
  format: 'cjs',
  platform: 'neutral',
  target: 'es2022',
  // Metro moves a `require` that has a name to where the name is used, which is after the copy of cborg has run.
  banner: { js: `"use strict";\nrequire("./decoder-loan.js");` },
  plugins: [
    {
      name: 'own-modules-stay-out',
      setup: (bundler) =>
        bundler.onResolve({ filter: /^\./ }, ({ path, importer }) =>
          importer.endsWith('cbor-codec.ts') ? { path, external: true } : undefined,
        ),
    },
  ],
});
await copyFile('node_modules/cborg/LICENSE', 'dist/cjs/messaging/codecs/cborg.LICENSE');

await buildForBrowsers();
