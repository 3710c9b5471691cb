import { jest } from '@jest/globals';

// Some libraries for Nest are CommonJS, and Jest can't require() an ES module on Node 20. So they are handed the real Nest.
for (const name of [
  'common',
  'core',
  'core/injector/injector',
  'core/errors/exceptions/unknown-dependencies.exception',
]) {
  const real = await import(`@nestjs/${name}`);
  jest.doMock(`@nestjs/${name}`, () => real);
}
