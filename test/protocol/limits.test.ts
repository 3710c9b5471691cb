import { useCappedProcess } from './limits/capped-process.js';
import { testFloods } from './limits/flood-cases.js';
import { testLimits } from './limits/limit-cases.js';

const MIB = 1024 * 1024;
const capped = useCappedProcess(256);

// The other limits have their defaults. test/interop/limits.interop.ts tries these at theirs too.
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
