import { casesFor, COMMON_CASES, SPRING_CASES } from './cases/index.js';
import { type Cell, gapOf, GAPS, ROLES, TRANSPORTS } from './gaps.js';
import { rewrite, table } from './harness/page.js';
import { type Peer, PEERS } from './harness/peers.js';
import type { Role } from './harness/wire.js';

const ALL_PEERS = Object.values(PEERS);
const SPRING_PEERS = ALL_PEERS.filter(({ folder }) => folder === 'spring');

const keyOf = ({ peer, role, transport, name }: Cell): string => [peer, role, transport, name].join();

/** Collects the result of each cell, and writes the matrix into docs/interop.md. */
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
    const matrix = [
      this.totals(),
      '### Nest as the server, the peer as the client',
      this.grid(Object.keys(COMMON_CASES), ALL_PEERS, ['client']),
      '### Nest as the client, the peer as the server',
      this.grid(Object.keys(COMMON_CASES), ALL_PEERS, ['server']),
      '### Spring only',
      this.grid(Object.keys(SPRING_CASES), SPRING_PEERS, ROLES),
      '### Notes',
      notes(),
    ].join('\n\n');
    rewrite('interop.md', 'matrix', matrix);
  }

  private totals(): string {
    const cells = ALL_PEERS.flatMap(({ id }) =>
      Object.keys(casesFor(id)).flatMap((name) => ROLES.flatMap((role) => overTransports(id, role, name))),
    );
    const failed = cells.filter((cell) => this.failed(cell)).length;
    const gaps = cells.filter((cell) => gapOf(cell) && !this.failed(cell)).length;
    const passed = cells.length - failed - gaps;
    return `Of ${cells.length} combinations of case, peer, role and transport, ${passed} pass, ${gaps} meet a limit of the peer, and ${failed} fail.`;
  }

  private grid(names: string[], peers: Peer[], roles: Role[]): string {
    const columns = peers.flatMap((peer) => roles.map((role) => ({ peer, role })));
    return table(
      ['Case', ...columns.map(({ peer, role }) => (roles.length > 1 ? `${peer.title} as ${role}` : peer.title))],
      names.map((name) => [name, ...columns.map(({ peer, role }) => this.marks(overTransports(peer.id, role, name)))]),
    );
  }

  private marks(cells: Cell[]): string {
    const marks = cells.map((cell) => {
      const gap = gapOf(cell);
      return this.failed(cell) ? '**fails**' : gap ? `note ${GAPS.indexOf(gap) + 1}` : '✓';
    });
    return new Set(marks).size === 1 ? marks[0] : marks.map((mark, at) => `${cells[at].transport}: ${mark}`).join(', ');
  }

  private failed(cell: Cell): boolean {
    return this.results.get(keyOf(cell)) === 'failed';
  }
}

function overTransports(peer: Cell['peer'], role: Role, name: string): Cell[] {
  return TRANSPORTS.map((transport) => ({ peer, role, transport, name }));
}

function notes(): string {
  return table(
    ['Note', 'Peer', 'Kind', 'Reason'],
    GAPS.map(({ peers, reason, symptom }, index) => [
      String(index + 1),
      peers.map((id) => PEERS[id].title).join(', '),
      symptom ? 'reproduced' : 'absent',
      reason,
    ]),
  );
}
