import base from './jest.config.js';

export default {
  ...base,
  testMatch: ['<rootDir>/test/**/*.package.ts'],
  globalSetup: '<rootDir>/test/package/pack.js',
  testTimeout: 400_000,
};
