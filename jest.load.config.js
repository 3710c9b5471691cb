import base from './jest.config.js';

// One worker more than the cores of CI, since the tests of the default limits mostly wait for timers.
export default { ...base, testMatch: ['<rootDir>/test/load/*.load.ts'], testTimeout: 60_000, maxWorkers: 3 };
