// An ESLint rule: no file is part of a circle of imports, those of types included.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const known = new Map();

const resolveImport = (from, specifier) => resolve(dirname(from), specifier.replace(/\.js$/, '.ts'));

function importsOf(file) {
  const text = existsSync(file) ? readFileSync(file, 'utf8') : '';
  if (known.get(file)?.text !== text) {
    const specifiers = ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName);
    const imports = specifiers.filter((name) => name.startsWith('.')).map((name) => resolveImport(file, name));
    known.set(file, { text, imports });
  }
  return known.get(file).imports;
}

/** The files on a way from one to another, or nothing. */
function wayBetween(from, to, seen) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const next of importsOf(from)) {
    const rest = wayBetween(next, to, seen);
    if (rest) return [from, ...rest];
  }
  return undefined;
}

export const noImportCircles = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const seen = new Set();
    const check = ({ source }) => {
      if (!source?.value.startsWith('.')) return;
      const way = wayBetween(resolveImport(context.filename, source.value), context.filename, seen);
      const names = way?.map((file) => relative(context.cwd, file)).join(' → ');
      if (way) context.report({ node: source, message: `This import closes a circle: ${names}.` });
    };
    return { ImportDeclaration: check, ExportNamedDeclaration: check, ExportAllDeclaration: check };
  },
};
