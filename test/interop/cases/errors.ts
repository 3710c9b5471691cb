import { expect } from '@jest/globals';
import type { Call } from '../harness/contract.js';
import type { Stage } from '../harness/stage.js';
import { type Cases, echo } from './case.js';

async function failsWith(code: number, stage: Stage, call: Call): Promise<void> {
  const { client, wire } = await stage.connect();
  const { error } = await client.attempt({ ...call, data: 'ça a échoué' });
  expect(wire.sent('server', 'ERROR').map(({ body }) => body.readUInt32BE(0))).toEqual([code]);
  expect(error?.message).toBe('ça a échoué');
  // rsocket-py shows no code for an APPLICATION_ERROR.
  expect(error?.code ?? 0x201).toBe(code);
  expect(await client.call(echo('still here'))).toEqual(['still here']);
}

export const errors: Cases = {
  'error reply': (stage) => failsWith(0x201, stage, { model: 'response', route: 'fail' }),
  'error in a stream': (stage) => failsWith(0x201, stage, { model: 'stream', route: 'fail.stream' }),
  'custom error code': (stage) => failsWith(0x301, stage, { model: 'response', route: 'fail.custom' }),
};
