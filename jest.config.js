export default {
  testEnvironment: 'node',
  testMatch: ['<rootDir>/test/**/*.test.ts'],
  modulePathIgnorePatterns: [
    '<rootDir>/dist',
    '<rootDir>/build',
    '<rootDir>/bench/.+/',
    '<rootDir>/test/.+/package.json',
  ],
  testTimeout: 30_000,
  // One more than the cores of CI, since many tests wait for timers.
  maxWorkers: 3,
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: {
    '^nestjs-rsocket$': '<rootDir>/lib/index.ts',
    '^nestjs-rsocket/(core|browser|testing|otel|redis)$': '<rootDir>/lib/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  transform: {
    '\\.ts$': ['ts-jest', { useESM: true, diagnostics: false, tsconfig: 'test/tsconfig.json' }],
  },
};
