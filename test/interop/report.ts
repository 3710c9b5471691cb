import { casesFor, COMMON_CASES, SPRING_CASES } from './cases/index.js';
import { type Cell, gapOf, GAPS, ROLES, TRANSPORTS } from './gaps.js';
import { rewrite, table } from './harness/page.js';
import { PEERS } from './harness/peers.js';

const CELLS: Cell[] = Object.values(PEERS).flatMap(({ id: peer }) =>
  Object.keys(casesFor(peer)).flatMap((name) =>
    ROLES.flatMap((role) => TRANSPORTS.map((transport) => ({ peer, role, transport, name }))),
  ),
);

const keyOf = ({ peer, role, transport, name }: Cell): string => [peer, role, transport, name].join();

/** Collects the result of each cell, and writes the totals, the failures and the peers' limits into docs/interop.md. */
export class Report {
  private readonly results = new Map<string, 'passed' | 'failed' | 'not run'>();

  record(cell: Cell, check: () => Promise<void>): () => Promise<void> {
    this.results.set(keyOf(cell), 'not run');
    return async () => {
      this.results.set(keyOf(cell), 'failed');
      await check();
      this.results.set(keyOf(cell), 'passed');
    };
  }

  /** A partial run leaves the page alone. */
  write(): void {
    if ([...this.results.values()].includes('not run')) return;
    const failures = CELLS.filter((cell) => this.results.get(keyOf(cell)) === 'failed');
    const matrix = [
      totals(failures),
      ...(failures.length > 0 ? ['### Failures', failureTable(failures)] : []),
      '### Limits of the peers',
      limitTable(),
      '### Cases',
      `For every peer: ${listOf(Object.keys(COMMON_CASES))}.`,
      `For Spring only: ${listOf(Object.keys(SPRING_CASES))}.`,
    ].join('\n\n');
    rewrite('interop.md', 'matrix', matrix);
  }
}

function totals(failures: Cell[]): string {
  const gaps = CELLS.filter((cell) => gapOf(cell) && !failures.includes(cell)).length;
  const passed = CELLS.length - failures.length - gaps;
  return `Of ${CELLS.length} combinations of case, peer, role and transport, ${passed} pass, ${gaps} meet a limit of the peer, and ${failures.length} fail.`;
}

function failureTable(failures: Cell[]): string {
  return table(
    ['Peer', 'As', 'Case', 'Transport'],
    failures.map(({ peer, role, name, transport }) => [PEERS[peer].title, role, name, transport]),
  );
}

function limitTable(): string {
  return table(
    ['Peer', 'As', 'Cases', 'Kind', 'Reason'],
    GAPS.map((gap) => [
      gap.peers.map((id) => PEERS[id].title).join(', '),
      `${gap.role ?? 'both'}${gap.transport ? `, over ${gap.transport}` : ''}`,
      listOf(CELLS.filter((cell) => gapOf(cell) === gap).map(({ name }) => name)),
      gap.symptom ? 'reproduced' : 'absent',
      gap.reason,
    ]),
  );
}

/** Some names have commas of their own. */
function listOf(names: string[]): string {
  return [...new Set(names)].join('; ');
}
