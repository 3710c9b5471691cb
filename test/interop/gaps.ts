import type { Transport } from './harness/contract.js';
import type { PeerId } from './harness/peers.js';
import type { Role } from './harness/wire.js';

export const ROLES: Role[] = ['client', 'server'];
export const TRANSPORTS: Transport[] = ['tcp', 'ws'];

/** One case, against one peer, in one of the peer's roles, over one transport. */
export interface Cell {
  name: string;
  peer: PeerId;
  role: Role;
  transport: Transport;
}

/** Cells that a peer can't do. */
export interface Gap {
  peers: PeerId[];
  /** Matches names of cases. */
  cases: RegExp;
  /** The peer's role. Default: both. */
  role?: Role;
  /** Default: both. */
  transport?: Transport;
  reason: string;
  /**
   * The case still runs, and must fail with a report that matches this. Left out only where the peer lacks the
   * feature.
   */
  symptom?: RegExp;
  /** No event marks a hang, so the case gets a short deadline. */
  hangs?: boolean;
}

export const GAPS: Gap[] = [
  {
    peers: ['spring4', 'spring3'],
    role: 'server',
    cases: /^half-close by the responder/,
    reason: "Spring cancels a channel's input when the handler's replies end.",
    hangs: true,
    symptom: /Still waiting.*server CANCEL/s,
  },
  {
    peers: ['go'],
    role: 'client',
    cases: /^half-close by the responder/,
    reason: 'The requester forgets a channel when the replies end, and so ignores further credit.',
    hangs: true,
    symptom: /Still waiting.*server REQUEST_N/s,
  },
  {
    peers: ['go', 'rust'],
    role: 'client',
    cases: /^cancel a channel/,
    reason: 'The requester sends no CANCEL when its application cancels a quiet channel.',
    hangs: true,
    symptom: /Still waiting.*server PAYLOAD #1 flags 0x20: 42 bytes$/s,
  },
  {
    peers: ['go'],
    cases: /^lease from the client/,
    reason: 'A client has no way to grant a lease, and a server hangs up on one.',
  },
  {
    peers: ['go'],
    role: 'client',
    cases: /^resume (in|through)/,
    reason: 'It keeps no frames to replay. After a cut with frames under way, its streams fail or hang.',
  },
  {
    peers: ['go'],
    role: 'server',
    cases: /^resume (between|in|through)/,
    reason:
      'RESUME_OK always claims that nothing was received. A replay would run calls twice, so the Nest client fails its open calls with REJECTED_RESUME and sets up afresh.',
    symptom: /can't go on from the server's position 0/,
  },
  {
    peers: ['python'],
    role: 'client',
    cases: /^custom error code/,
    reason: "It drops an ERROR with an application's own code, and the call hangs. Give it the default code.",
    hangs: true,
    symptom: /Still waiting.*server ERROR #1 flags 0x0: 0x301/s,
  },
  {
    peers: ['python'],
    cases: /^fragmented channel/,
    reason: 'With fragmentation on, it interleaves the fragments of consecutive items. Leave its fragmentation off.',
    symptom: /toEqual.*Last frames/s,
  },
  { peers: ['python', 'rust'], cases: /^resume/, reason: 'Resume is not implemented.' },
  { peers: ['rust'], cases: /^lease/, reason: 'Lease is not implemented.' },
  {
    peers: ['rust'],
    role: 'client',
    cases: /^one-by-one credit/,
    reason: 'It always asks for 2^31 - 1 items.',
    symptom: /\+ +2147483647/,
  },
  {
    peers: ['rust'],
    role: 'server',
    cases: /^one-by-one credit/,
    reason: 'It sends items without credit. They all arrive, as long as they fit in `limits.maxBufferedBytes`.',
    symptom: /The server sent an item without credit/,
  },
  {
    peers: ['rust'],
    role: 'client',
    cases: /^refused SETUP/,
    reason: 'It ignores the refusal, and its calls hang.',
    hangs: true,
    symptom: /Still waiting.*server ERROR #0 flags 0x0: 0x3 not welcome/s,
  },
  {
    peers: ['rust'],
    role: 'server',
    cases: /^server calls client/,
    reason: "A server's first request goes out on stream 0, which is the connection's own.",
    hangs: true,
    symptom: /Still waiting.*server REQUEST_RESPONSE #0 /s,
  },
  {
    peers: ['rust', 'js0'],
    role: 'server',
    cases: /^custom error code/,
    reason: 'Every error of a handler goes out as APPLICATION_ERROR.',
    symptom: /server ERROR #1 flags 0x0: 0x201 /,
  },
  { peers: ['js0'], role: 'client', cases: /^fragmented request/, reason: 'A client reassembles but never fragments.' },
  { peers: ['js0'], role: 'server', cases: /^fragmented reply/, reason: 'A server reassembles but never fragments.' },
  {
    peers: ['js0'],
    role: 'server',
    cases: /^resume (between|in|through)/,
    reason: 'Only the client resumes. The server accepts the flag at SETUP and then refuses RESUME.',
    symptom: /RESUME not supported/,
  },
  {
    peers: ['js1'],
    cases: /^(metadata push|server pushes metadata)/,
    reason: 'Sending METADATA_PUSH throws, and a received one never reaches the responder.',
    hangs: true,
    symptom: /Method not implemented|Still waiting.*METADATA_PUSH #0/s,
  },
  {
    peers: ['js1'],
    role: 'server',
    cases: /^fragmented reply/,
    reason: 'A responder ignores its fragment size.',
    symptom: /server PAYLOAD #1 flags 0x60: 5000 bytes/,
  },
  { peers: ['js1'], role: 'client', cases: /^lease from the client/, reason: 'A client has no way to grant a lease.' },
  { peers: ['js1'], role: 'server', cases: /^lease from the server/, reason: 'A server has no way to grant a lease.' },
  {
    peers: ['js1'],
    role: 'client',
    cases: /^resume through/,
    reason: 'It stops trying after a cut that falls before RESUME_OK.',
    hangs: true,
    symptom: /Still waiting/,
  },
];

export function gapOf({ name, peer, role, transport }: Cell): Gap | undefined {
  return GAPS.find(
    (gap) =>
      gap.peers.includes(peer) &&
      gap.cases.test(name) &&
      (gap.role ?? role) === role &&
      (gap.transport ?? transport) === transport,
  );
}
