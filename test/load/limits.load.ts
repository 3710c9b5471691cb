import { useCappedProcess } from '../protocol/limits/capped-process.js';
import { testFloods } from '../protocol/limits/flood-cases.js';
import { testLimits } from '../protocol/limits/limit-cases.js';

const MIB = 1024 * 1024;
const capped = useCappedProcess(256);

// The other limits have their defaults. default-limits.load.ts tries these at theirs too.
testLimits(capped, {
  maxPayloadBytes: 2 * MIB,
  maxReassemblyBytes: 4 * MIB,
  maxBufferedBytes: 4 * MIB,
  maxStreams: 500,
  setupTimeoutMs: 200,
  maxConnections: 10,
  maxParkedSessions: 10,
  bufferBytes: MIB,
  sessionTimeoutMs: 100,
});
testFloods(capped, 10);
