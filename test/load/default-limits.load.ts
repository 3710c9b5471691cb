import { useCappedProcess } from '../protocol/limits/capped-process.js';
import { testClientFloods, testFloods } from '../protocol/limits/flood-cases.js';
import { testLimits } from '../protocol/limits/limit-cases.js';

// Large enough that the default memory budget lets one connection reach its own limits.
const capped = useCappedProcess(2048);

// Every limit at its default, but for maxConnections: 100,000 sockets are more than most systems allow a process.
testLimits(capped, { maxConnections: 900 });
testFloods(capped, 64);
testClientFloods(capped);
