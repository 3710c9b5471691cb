import base from './jest.config.js';

export default { ...base, testMatch: ['<rootDir>/test/load/*.load.ts'], testTimeout: 60_000, maxWorkers: 2 };
