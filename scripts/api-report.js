// Compares the built package's API with api-report.txt. With --write, it brings the report up to date instead.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import ts from 'typescript';
import { readApi } from './public-api.js';

const REPORT = 'api-report.txt';
const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports).filter(([, target]) => target.import);
const { names, statements } = readApi(entries.map(([, target]) => target.import.types));
const printer = ts.createPrinter({ removeComments: true });

const sections = entries.map(([subpath], index) => `// ${name}${subpath.slice(1)}\n${names[index].join('\n')}`);
const declarations = statements.map((statement) =>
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
