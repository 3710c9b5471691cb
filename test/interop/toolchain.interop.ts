import { expect, test } from '@jest/globals';
import { build } from './harness/build.js';
import { PEERS } from './harness/peers.js';

test('a missing toolchain fails the build and says what to install', async () => {
  const withoutMaven = build({ ...PEERS.spring4, build: [['maven-that-is-not-installed']] });
  await expect(withoutMaven).rejects.toThrow(/was not found.*Install a JDK \(17 or later\) and Maven/s);
});
