import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll, expect } from '@jest/globals';
import type { ServerRSocketOptions } from 'nestjs-rsocket';
import { connect, type RSocketConnection } from 'nestjs-rsocket/core';
import { spawnTypeScript } from '../../support/child.js';
import { afterTest } from '../../support/cleanup.js';
import { textOf } from '../../support/core.js';
import { routed } from '../../support/raw-peer.js';
import { until } from '../../support/waiting.js';
import type { Commands } from './child.js';

export type CappedProcess = ReturnType<typeof useCappedProcess>;

/** One child process for all the tests of a file. */
export function useCappedProcess(heapMib: number) {
  let child: ChildProcess;
  let death: Promise<never>;

  beforeAll(() => {
    child = spawnTypeScript(new URL('./child.ts', import.meta.url), [], {
      nodeArgs: [`--max-old-space-size=${heapMib}`, '--expose-gc'],
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    });
    death = once(child, 'exit').then(([code, signal]) => Promise.reject(new Error(`It died: ${signal ?? code}`)));
  });

  afterAll(async () => {
    child.kill();
    await death.catch(() => undefined);
  });

  async function ask<Name extends keyof Commands>(name: Name, ...[argument]: Parameters<Commands[Name]>) {
    child.send({ name, argument });
    const [{ result }] = await Promise.race([once(child, 'message'), death]);
    return result as Awaited<ReturnType<Commands[Name]>>;
  }

  const stopAfterTest = () => afterTest(async () => expect(await ask('stop')).toEqual([]));

  /** Starts a server. Another client is connected to it throughout the test, and must be served at its end. */
  async function serve(options: ServerRSocketOptions) {
    const url = await ask('serve', { url: 'tcp://127.0.0.1:0', ...options });
    stopAfterTest();
    let bystander: RSocketConnection | undefined;
    // On a loaded machine, a short setupTimeoutMs may take several attempts.
    await until(async () => (bystander = await connect({ url }).catch(() => undefined)));
    const isServed = async () =>
      textOf(await bystander!.requestResponse({ metadata: routed('echo'), data: '7' })) === '7';
    afterTest(() => bystander!.close());
    afterTest(async () => expect(await isServed()).toBe(true));
    return { url, isServed };
  }

  return { ask, serve, stopAfterTest };
}
