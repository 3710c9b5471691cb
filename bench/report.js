import { cpus, totalmem } from 'node:os';

const fixed = (value, digits) => (Number.isFinite(value) ? value.toFixed(digits) : '');
const rounded = (value) => Number(value.toPrecision(3)).toLocaleString('en-US');

/** Markdown that also lines up in a terminal. */
function table(head, rows) {
  const widths = head.map((_, column) => Math.max(3, ...[head, ...rows].map((row) => row[column].length)));
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

export function describeRun({ rounds, ms }) {
  const hardware = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `Measured on ${hardware}, ${process.platform}, Node ${process.versions.node}: ${rounds} rounds of ${ms / 1000} s.`;
}

export function comparisonTable({ title, rows }) {
  const head = ['', 'per second', 'ratio (lowest to highest)', 'CPU µs, server + client', 'p50 ms', 'p99 ms'];
  const body = rows.map(({ label, rate, ratio, serverCpu, clientCpu, p50, p99 }, index) => [
    label,
    rounded(rate),
    index === 0 ? '1' : `${fixed(ratio.median, 2)} (${fixed(ratio.min, 2)} to ${fixed(ratio.max, 2)})`,
    `${fixed(serverCpu, 1)} + ${fixed(clientCpu, 1)}`,
    fixed(p50, 2),
    fixed(p99, 2),
  ]);
  return `### ${title}\n\n${table(head, body)}`;
}

export function footprintTable(rows) {
  const body = rows.map(({ label, value, unit }) => [label, `${fixed(value, 2)} ${unit}`]);
  return `### Memory and growth\n\n${table(['', 'measured'], body)}`;
}
