// Sums a whole run up in docs/performance.md. The full tables, from report.js, go to the terminal.
import { readFile, writeFile } from 'node:fs/promises';
import { chart } from './chart.js';
import { HEADLINE_NAMES } from './comparisons.js';
import { fixed, footprintTables, rounded, table, withRange } from './report.js';

const PAGE = new URL('../docs/performance.md', import.meta.url);
const FIGURES = /(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)/s;
const OURS = 'nestjs-rsocket';

const isHeadline = ({ name }) => HEADLINE_NAMES.includes(name);
const isAgainstNestTcp = ({ rows }) => rows[0].label.startsWith('Nest TCP');

/** A line for each row but the baseline. The other contenders of a headline have a table of their own. */
function linesOf(result) {
  const [baseline, ...rows] = result.rows;
  return rows
    .filter(({ label }) => label === OURS || !isHeadline(result))
    .map(({ label, rate, ratio, serverCpu, clientCpu }) => ({
      load: label === OURS ? result.title : `${result.title}: ${label}`,
      baseline: baseline.label,
      figures: [rounded(rate), withRange(ratio), rounded(serverCpu + clientCpu)],
    }));
}

function nestTcpTable(results) {
  const body = results.flatMap(linesOf).map(({ load, figures }) => [load, ...figures]);
  return table(['Load', 'Per second', 'Ratio', 'CPU µs'], body);
}

function baselineTable(results) {
  const body = results.flatMap(linesOf).map(({ load, baseline, figures }) => [load, baseline, ...figures]);
  return table(['Load', 'Baseline', 'Per second', 'Ratio', 'CPU µs'], body);
}

/** Every headline has the same contenders, in the same order. */
function contenderTable(headlines) {
  const body = headlines[0].rows.map(({ label }, index) => [
    label,
    ...headlines.map(({ rows }) => fixed(rows[index].ratio.median, 2)),
  ]);
  return table(['', ...headlines.map(({ title }) => title)], body.slice(1));
}

function latencyTable({ rows }) {
  const body = rows.map(({ label, p50, p99, ratio }, index) => [
    label,
    fixed(p50, 2),
    fixed(p99, 2),
    index === 0 ? '1' : withRange(ratio),
  ]);
  return table(['', 'p50 ms', 'p99 ms', "Nest TCP's p99 over this"], body);
}

function topicTable(topics) {
  const body = topics.flatMap(({ title, rows }) =>
    rows.map(({ label, bursts, bytesEach }, index) => [
      index === 0 ? title : '',
      label,
      ...bursts.map(({ cpu }) => fixed(cpu, 1)),
      fixed(bytesEach / 1000, 1),
    ]),
  );
  return table(['Audience', 'Server', 'CPU µs, one at a time', 'In bursts of 20', 'kB per subscriber'], body);
}

function figuresOf({ run, results, topics, memory }) {
  const latency = results.find(({ name }) => name === 'latency');
  const rates = results.filter((result) => result !== latency);
  const isLarge = ({ title }) => title.startsWith('10,000');
  return [
    run,
    "### Against Nest's TCP transport",
    nestTcpTable(rates.filter(isAgainstNestTcp)),
    '### Other transports',
    'These are ratios to Nest TCP. `compact: false` is this library sending JSON.',
    contenderTable(rates.filter(isHeadline)),
    '### Features and unusual data',
    baselineTable(rates.filter((result) => !isAgainstNestTcp(result))),
    `### ${latency.title}`,
    latencyTable(latency),
    // docs/topics.md links to this heading, and docs/limits.md to that of the memory.
    '### A topic with 10,000 subscribers',
    "CPU time is the servers', for each delivery of 200 bytes over WebSocket.",
    topicTable([...topics.filter(isLarge), ...topics.filter((topic) => !isLarge(topic))]),
    footprintTables(memory),
  ].join('\n\n');
}

export async function writePage(measured) {
  const before = await readFile(PAGE, 'utf8');
  if (!FIGURES.test(before)) throw new Error('docs/performance.md has lost its "figures" markers.');
  await writeFile(
    PAGE,
    before.replace(FIGURES, () => `\n${figuresOf(measured)}\n\n`),
  );
  await writeFile(new URL('images/performance.svg', PAGE), chart(measured.results.slice(0, 3)));
}
