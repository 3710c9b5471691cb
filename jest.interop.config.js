import base from './jest.config.js';

export default { ...base, testMatch: ['<rootDir>/test/interop/**/*.interop.ts'], testTimeout: 60_000 };
