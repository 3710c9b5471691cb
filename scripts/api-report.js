// Compares the built package's API with api-report.txt. With --write, it brings the report up to date instead.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

const REPORT = 'api-report.txt';
const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports).filter(([, target]) => target.import);
const program = ts.createProgram(
  entries.map(([, target]) => target.import.types),
  { module: ts.ModuleKind.NodeNext, types: ['node'] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const ownFolder = resolve('dist/esm');

/** Every statement that an export leads to: a type that is not exported by name is part of the API all the same. */
const statements = new Set();

function include(symbol) {
  const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  for (const declaration of target?.declarations ?? []) {
    const statement = ts.findAncestor(declaration, (node) => node.parent && ts.isSourceFile(node.parent));
    if (!statement || statements.has(statement) || !resolve(statement.parent.fileName).startsWith(ownFolder)) continue;
    statements.add(statement);
    visit(statement);
  }
}

function visit(node) {
  if (ts.isIdentifier(node)) include(checker.getSymbolAtLocation(node));
  ts.forEachChild(node, visit);
}

const sections = entries.map(([subpath, target]) => {
  const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(target.import.types)));
  symbols.forEach(include);
  return `// ${name}${subpath.slice(1)}\n${symbols
    .map((symbol) => symbol.name)
    .sort()
    .join('\n')}`;
});
const declarations = [...statements].map((statement) =>
  printer
    .printNode(ts.EmitHint.Unspecified, statement, statement.parent)
    .replace(/^(export )?(declare )?/, '')
    .replace(/^\s*(#private;|private .*)\n/gm, ''),
);
const report = `${[...sections, '// Declarations', ...declarations.sort()].join('\n\n')}\n`;

if (process.argv.includes('--write')) {
  writeFileSync(REPORT, report);
} else if (report !== readFileSync(REPORT, 'utf8')) {
  mkdirSync('build', { recursive: true });
  writeFileSync(`build/${REPORT}`, report);
  spawnSync('git', ['--no-pager', 'diff', '--no-index', REPORT, `build/${REPORT}`], { stdio: 'inherit' });
  console.error('The exported API has changed. If that is meant and breaks nobody, run `npm run api -- --write`.');
  process.exit(1);
}
