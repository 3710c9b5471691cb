import { parseArgs } from 'node:util';
import { compare } from './compare.js';
import { comparisons } from './comparisons.js';
import { fanOut } from './fan-out/fan-out.js';
import { footprint } from './footprint.js';
import { writePage } from './page.js';
import { comparisonTable, describeRun, fanOutTable, footprintTables } from './report.js';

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

const print = (section) => console.log(`${section}\n`);

const run = describeRun(settings);
print(run);
const results = [];
for (const comparison of all.filter(({ name }) => chosen.includes(name))) {
  results.push(
    await compare(comparison, { ...settings, profileTo: flags.profile && `${flags.profile}/${comparison.name}` }),
  );
  print(comparisonTable(results.at(-1)));
}
const topics = chosen.includes('topics')
  ? await fanOut({ ...settings, profileTo: flags.profile && `${flags.profile}/topics` })
  : [];
for (const topic of topics) print(fanOutTable(topic));
const memory = chosen.includes('memory') && (await footprint({ rounds: Math.min(5, settings.rounds) }));
if (memory) print(footprintTables(memory));

if (flags.write) await writePage({ run, results, topics, memory });
