import { cpus, totalmem } from 'node:os';

export const fixed = (value, digits) => (Number.isFinite(value) ? value.toFixed(digits) : '');
export const rounded = (value) => Number(value.toPrecision(3)).toLocaleString('en-US');
export const withRange = ({ median, min, max }) => `${fixed(median, 2)} (${fixed(min, 2)} to ${fixed(max, 2)})`;

/** Markdown that also lines up in a terminal. */
export function table(head, rows) {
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
    index === 0 ? '1' : withRange(ratio),
    `${fixed(serverCpu, 1)} + ${fixed(clientCpu, 1)}`,
    fixed(p50, 2),
    fixed(p99, 2),
  ]);
  return `### ${title}\n\n${table(head, body)}`;
}

export function fanOutTable({ title, rows }) {
  const head = ['', 'CPU µs, one at a time', 'ratio', 'CPU µs, bursts of 20', 'ratio', 'kB for each'];
  const body = rows.map(({ label, bursts, bytesEach }, index) => [
    label,
    ...bursts.flatMap(({ cpu, ratio }) => [fixed(cpu, 1), index === 0 ? '1' : withRange(ratio)]),
    fixed(bytesEach / 1000, 1),
  ]);
  return `### A topic with ${title}\n\n${table(head, body)}`;
}

export function footprintTables({ idle, growth, stalledBytes }) {
  const kB = (bytes) => fixed(bytes / 1000, 2);
  return [
    '### Memory and growth',
    table(
      ['Idle', 'Server kB', 'Client kB'],
      idle.map(({ label, server, client }) => [label, kB(server), kB(client)]),
    ),
    table(
      ['Ten times the', 'Multiplies time by', 'And server memory by'],
      growth.map(({ label, time, memory }) => [label, fixed(time, 2), fixed(memory, 2)]),
    ),
    `With a stalled reader on an endless generator, the server's memory changes by ${kB(stalledBytes)} kB in 5 s.`,
  ].join('\n\n');
}
