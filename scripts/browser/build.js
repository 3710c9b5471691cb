// Builds dist/browser: the modules of /browser with short internal names, and without the methods that only Node calls.
// It needs the declarations in dist/esm.
import { resolve, sep } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';
import { internalNames } from './internal-names.js';
import { constantValues, PRIVATE_NAME, privateNames } from './replacements.js';
import { findAll, isAccess, isMember, parse, replaceNodes } from './syntax.js';

const ENTRY = 'lib/browser.ts';
const BUNDLED = { entryPoints: [ENTRY], bundle: true, packages: 'external', write: false, metafile: true };

export async function buildForBrowsers() {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const program = ts.createProgram([ENTRY], ts.parseJsonConfigFileContent(config, ts.sys, resolve('.')).options);
  const checker = program.getTypeChecker();
  const files = program.getSourceFiles().filter(({ fileName }) => resolve(fileName).startsWith(resolve('lib') + sep));
  const names = internalNames(program, files);
  const replacements = new Map(constantValues(checker, files));
  const compile = (options) => compileWith(files, replacements, options);

  await dropUnusedMethods(files, names, replacements, compile);
  for (const [node, name] of privateNames(checker, files)) replacements.set(node, name);
  const mangleProps = new RegExp(`^(${[PRIVATE_NAME, ...names].join('|')})$`);
  // A bundle shows which names are used most. The package keeps its modules, so that bundlers can leave CBOR out.
  const { mangleCache, metafile } = await compile({ ...BUNDLED, mangleProps, mangleCache: {} });
  const entryPoints = Object.keys(metafile.inputs);
  await compile({ entryPoints, outbase: 'lib', outdir: 'dist/browser', mangleProps, mangleCache });
}

/** A method that goes may have been the last to use another, so this repeats until none is left. */
async function dropUnusedMethods(files, names, replacements, compile) {
  const isMethod = (node) => ts.isMethodDeclaration(node) || ts.isGetAccessor(node);
  const methods = findAll(files, (node) => isMember(node) && isMethod(node) && names.has(node.name.text));
  for (;;) {
    const [{ text }] = (await compile(BUNDLED)).outputFiles;
    const used = new Set(findAll([parse(text)], isAccess).map((node) => node.text));
    const unused = methods.filter((method) => !used.has(method.name.text) && !replacements.has(method));
    if (unused.length === 0) return;
    for (const method of unused) replacements.set(method, '');
  }
}

function compileWith(files, replacements, options) {
  const texts = new Map(files.map((file) => [resolve(file.fileName), replaceNodes(file, replacements)]));
  const load = ({ path }) => ({ contents: texts.get(path), loader: 'ts' });
  return build({
    format: 'esm',
    target: 'es2022',
    // Fields that have no first value are left out.
    tsconfigRaw: { compilerOptions: { useDefineForClassFields: false } },
    plugins: [{ name: 'replacements', setup: (bundler) => bundler.onLoad({ filter: /\.ts$/ }, load) }],
    ...options,
  });
}
