// Node's module hooks for TypeScript. They are synchronous, since `module.registerHooks()` takes no others.
import { createHash, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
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

export function load(url, context, next) {
  if (!url.endsWith('.ts')) return next(url, context);
  const text = readFileSync(new URL(url), 'utf8');
  const cached = new URL(createHash('sha1').update(text).digest('hex'), cache);
  const source = existsSync(cached) ? readFileSync(cached, 'utf8') : transpile(text, fileURLToPath(url), cached);
  return { format: 'module', source, shortCircuit: true };
}

/** The compiler takes long to load, so results are kept. Nest needs its decorator metadata, which esbuild can't emit. */
function transpile(text, fileName, cached) {
  const ts = createRequire(import.meta.url)('typescript');
  const compilerOptions = {
    target: 'es2022',
    module: 'esnext',
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  const { outputText } = ts.transpileModule(text, { fileName, compilerOptions });
  const draft = new URL(randomUUID(), cache);
  mkdirSync(cache, { recursive: true });
  writeFileSync(draft, outputText);
  renameSync(draft, cached);
  return outputText;
}
