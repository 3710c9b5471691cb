import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeEach, expect } from '@jest/globals';
import type { ServerRSocketOptions } from 'nestjs-rsocket';
import { connect } from 'nestjs-rsocket/core';
import { command } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';
import { textOf } from '../support/core.js';
import { routed } from '../support/raw-peer.js';
import { MIB } from './app.js';
import type { Commands } from './child.js';

export type CappedProcess = ReturnType<typeof useCappedProcess>;

/** One child process for all the tests of a block. If a test kills it, the next one gets another. */
export function useCappedProcess(heapMib: number) {
  let running: ReturnType<typeof command<Commands>> | undefined;

  beforeEach(() => {
    if (running?.child.connected) return;
    running = command(new URL('./child.ts', import.meta.url), [`--max-old-space-size=${heapMib}`, '--expose-gc']);
  });

  afterAll(() => running?.stop());

  const ask: NonNullable<typeof running>['ask'] = (...args) => running!.ask(...args);

  /** Gives the way to learn by how many MiB the process has grown since now. */
  async function watchGrowth() {
    afterTest(async () => running!.child.connected && expect(await ask('stop')).toEqual([]));
    const before = await ask('memory');
    return async () => ((await ask('memory')) - before) / MIB;
  }

  /** Starts a server. A healthy client calls it throughout the test, and none of those calls may fail. */
  async function serve(options: ServerRSocketOptions) {
    const url = await ask('serve', options);
    const growthMib = await watchGrowth();
    const healthy = { events: 0, failures: [] as string[] };
    const connection = await connect({ url, responder: { fireAndForget: () => void healthy.events++ } });
    let isOver = false;
    const call = () =>
      connection.requestResponse({ metadata: routed('echo'), data: '7' }).then(
        (reply) => textOf(reply) === '7' || healthy.failures.push(`The reply was ${textOf(reply)}.`),
        (error: Error) => healthy.failures.push(error.message),
      );
    const calling = (async () => {
      while (!isOver) await call().then(() => sleep(5));
    })();
    afterTest(async () => {
      isOver = true;
      await calling;
      await connection.close();
    });

    /** To be called while the load is at its height. */
    async function expectUnharmed(mostMib: number) {
      await call();
      expect(await growthMib()).toBeLessThan(mostMib);
      expect(healthy.failures).toEqual([]);
    }

    return { url, healthy, expectUnharmed };
  }

  return { heapMib, ask, serve, watchGrowth };
}
