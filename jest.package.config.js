import base from './jest.config.js';

export default { ...base, testMatch: ['<rootDir>/test/**/*.package.ts'], testTimeout: 400_000 };
