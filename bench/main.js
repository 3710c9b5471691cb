import { readFile, writeFile } from 'node:fs/promises';
import { parseArgs } from 'node:util';
import { chart } from './chart.js';
import { compare } from './compare.js';
import { comparisons } from './comparisons.js';
import { fanOut } from './fan-out/fan-out.js';
import { footprint } from './footprint.js';
import { comparisonTable, describeRun, fanOutTable, footprintTable } from './report.js';

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string' },
    rounds: { type: 'string', default: '9' },
    seconds: { type: 'string', default: '1' },
    spring: { type: 'boolean' },
    profile: { type: 'string' },
    write: { type: 'boolean' },
  },
});
const settings = { rounds: Number(flags.rounds), ms: flags.seconds * 1000 };
const all = comparisons({ withSpring: flags.spring });
const names = [...all.map(({ name }) => name), 'topics', 'memory'];
const chosen = flags.only?.split(',') ?? names;
if (!chosen.every((name) => names.includes(name))) throw new Error(`--only takes any of: ${names.join(',')}`);
if (flags.write && (flags.only || flags.profile)) throw new Error('--write needs a whole run without --profile.');

const sections = [];
const results = [];
function print(section) {
  sections.push(section);
  console.log(`${section}\n`);
}

print(describeRun(settings));
for (const comparison of all.filter(({ name }) => chosen.includes(name))) {
  results.push(
    await compare(comparison, { ...settings, profileTo: flags.profile && `${flags.profile}/${comparison.name}` }),
  );
  print(comparisonTable(results.at(-1)));
}
if (chosen.includes('topics')) {
  const profileTo = flags.profile && `${flags.profile}/topics`;
  for (const result of await fanOut({ ...settings, profileTo })) print(fanOutTable(result));
}
if (chosen.includes('memory')) print(footprintTable(await footprint({ rounds: Math.min(5, settings.rounds) })));

if (flags.write) {
  const page = new URL('../docs/performance.md', import.meta.url);
  const figures = /(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)/s;
  await writeFile(
    page,
    (await readFile(page, 'utf8')).replace(figures, () => `\n${sections.join('\n\n')}\n\n`),
  );
  await writeFile(new URL('images/performance.svg', page), chart(results.slice(0, 3)));
}
