// Type-checks each TypeScript example of the manual against the built package, and follows its links.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';

const OUT = 'build/examples';
const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'sample/README.md',
  ...readdirSync('docs').map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md'));
const problems = [];
const examples = new Map();

function anchorsOf(page) {
  const headings = readFileSync(page, 'utf8').match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

rmSync(OUT, { recursive: true, force: true });
mkdirSync(OUT, { recursive: true });
for (const page of pages) {
  const text = readFileSync(page, 'utf8');
  for (const { 1: code, index } of text.matchAll(/^```(?:ts|typescript)\n(.*?)^```/gms)) {
    const file = `${OUT}/example-${examples.size}.ts`;
    // Blank lines keep the page's line numbers.
    writeFileSync(file, `${'\n'.repeat(text.slice(0, index).split('\n').length)}${code}\nexport {};\n`);
    examples.set(file, page);
  }
  for (const [link, path, anchor] of text
    .replace(/^```.*?^```/gms, '')
    .matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
    const target = path ? join(dirname(page), path) : page;
    if (!existsSync(target) || (anchor && !anchorsOf(target).includes(anchor)))
      problems.push(`${page}: broken link ${link}`);
  }
}

const program = ts.createProgram([...examples.keys()], {
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  types: ['node'],
  strict: true,
  isolatedModules: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  skipLibCheck: true,
  noEmit: true,
});
for (const { file, start, messageText } of ts.getPreEmitDiagnostics(program)) {
  const place =
    file && `${examples.get(file.fileName) ?? file.fileName}:${file.getLineAndCharacterOfPosition(start).line + 1}`;
  problems.push(`${place}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`);
}

console.log(
  [...problems, `${examples.size} examples on ${pages.length} pages, ${problems.length} problems.`].join('\n'),
);
process.exit(problems.length > 0 ? 1 : 0);
