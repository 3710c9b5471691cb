import type { PeerId } from '../harness/peers.js';
import type { Cases } from './case.js';
import { connection } from './connection.js';
import { errors } from './errors.js';
import { flow } from './flow.js';
import { interactions } from './interactions.js';
import { lease } from './lease.js';
import { payloads } from './payloads.js';
import { resume } from './resume.js';
import { spring } from './spring.js';

export const COMMON_CASES: Cases = {
  ...interactions,
  ...flow,
  ...errors,
  ...payloads,
  ...connection,
  ...lease,
  ...resume,
};
export const SPRING_CASES = spring;

export function casesFor(peer: PeerId): Cases {
  return peer.startsWith('spring') ? { ...COMMON_CASES, ...SPRING_CASES } : COMMON_CASES;
}
