import { createHash, randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';

const root = new URL('../../', import.meta.url);
const cache = new URL('build/transpiled/', root);

export function resolve(specifier, context, next) {
  const entry = /^nestjs-rsocket(?:\/(\w+))?$/.exec(specifier);
  if (entry) return { url: new URL(`lib/${entry[1] ?? 'index'}.ts`, root).href, shortCircuit: true };
  if (context.parentURL?.endsWith('.ts') && /^\..*\.js$/.test(specifier)) {
    const url = new URL(specifier.replace(/js$/, 'ts'), context.parentURL);
    if (existsSync(url)) return { url: url.href, shortCircuit: true };
  }
  return next(specifier, context);
}

export async function load(url, context, next) {
  if (!url.endsWith('.ts')) return next(url, context);
  const text = await readFile(new URL(url), 'utf8');
  const cached = new URL(createHash('sha1').update(text).digest('hex'), cache);
  const source = await readFile(cached, 'utf8').catch(() => transpile(text, fileURLToPath(url), cached));
  return { format: 'module', source, shortCircuit: true };
}

/** The compiler takes long to load, so results are kept. Nest needs its decorator metadata, which esbuild can't emit. */
async function transpile(text, fileName, cached) {
  const { default: ts } = await import('typescript');
  const compilerOptions = {
    target: 'es2022',
    module: 'esnext',
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  const { outputText } = ts.transpileModule(text, { fileName, compilerOptions });
  const draft = new URL(randomUUID(), cache);
  await mkdir(cache, { recursive: true });
  await writeFile(draft, outputText);
  await rename(draft, cached);
  return outputText;
}
