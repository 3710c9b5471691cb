import { expect, test } from '@jest/globals';
import { type CallOptions, type ClientRSocket, RSocketRecord } from 'nestjs-rsocket';
import type { Observable } from 'rxjs';
import { recordingLogger } from '../support/nest.js';
import { all } from '../support/waiting.js';
import { start } from './support.js';

const misspelt = { timeout: 5000, timeoutMs: 5000 } as CallOptions;

test.each<[string, (client: ClientRSocket) => Observable<unknown>]>([
  ['request', (client) => client.request('echo', 1, misspelt)],
  ['stream', (client) => client.stream('echo', 1, misspelt)],
  ['channel', (client) => client.channel('mirror', [1], misspelt)],
  ['emit', (client) => client.emit('note', 1, misspelt)],
  ['send', (client) => client.send('echo', new RSocketRecord(1, misspelt))],
])('an unknown option of %s is logged once, and the call is made', async (_, call) => {
  const logger = recordingLogger();
  const { client } = await start({ logger });
  expect([...(await all(call(client))), ...(await all(call(client)))]).toHaveLength(2);
  await client.close();
  expect(logger.lines).toEqual([expect.stringMatching(/^The call option "timeout" is unknown.* timeoutMs/)]);
});

test('a client with interceptors may have options of its own', async () => {
  const logger = recordingLogger();
  const { client } = await start({ logger, interceptors: [(call) => (call as { cached?: string }).cached] });
  expect(await all(client.request('echo', 1, { cached: 'yes' } as CallOptions))).toEqual(['yes']);
  expect(logger.lines).toEqual([]);
});
