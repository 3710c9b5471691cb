import { fileURLToPath } from 'node:url';
import { build, type BuildOptions } from 'esbuild';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Takes the library from `dist`, as an application's bundler would. */
export const BUILT: BuildOptions = { alias: {} };

/** Bundles a module for browsers from the library's source. esbuild adds no polyfills, and fails on a Node import. */
export async function bundleForBrowser(contents: string, options: BuildOptions = {}) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: root },
    absWorkingDir: root,
    alias: { 'nestjs-rsocket/browser': './lib/browser.ts' },
    bundle: true,
    platform: 'browser',
    format: 'esm',
    target: 'es2022',
    logLevel: 'silent',
    ...options,
    write: false,
    metafile: true,
  });
  const [{ inputs, imports }] = Object.values(metafile.outputs);
  return {
    code: outputFiles[0].text,
    /** The files that have code in the bundle. */
    included: Object.keys(inputs).filter((file) => inputs[file].bytesInOutput > 0),
    /** Every file that was imported, whether it was shaken out or not. */
    imported: Object.keys(metafile.inputs),
    externals: [...new Set(imports.map(({ path }) => path))],
  };
}
