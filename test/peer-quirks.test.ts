import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { expect, test } from '@jest/globals';
import { ErrorCode } from 'nestjs-rsocket';
import { listen } from 'nestjs-rsocket/core';
import { decodeFrame } from '../lib/frames/decode-frame.js';
import { encodeFrame } from '../lib/frames/encode-frame.js';
import { Flag, type Frame, FrameType } from '../lib/frames/frame.js';
import { FrameSplitter } from '../lib/frames/frame-splitter.js';
import { Wire } from './interop/harness/wire.js';
import { afterTest } from './support/cleanup.js';
import { clientFor, recordingLogger } from './support/nest.js';
import { all, failureOf } from './support/waiting.js';

/** Answers each request with one item, and RESUME with position 0, as rsocket-go does. */
async function forgetfulServer() {
  const types: number[] = [];
  const sockets: Socket[] = [];

  function answer(frame: Frame): Frame | undefined {
    const { streamId } = frame;
    if (frame.type === FrameType.KEEPALIVE) return { ...frame, flags: 0 };
    if (frame.type === FrameType.RESUME) return { type: FrameType.RESUME_OK, flags: 0, streamId, position: 0 };
    if (frame.type !== FrameType.REQUEST_RESPONSE && frame.type !== FrameType.REQUEST_STREAM) return undefined;
    const flags = Flag.NEXT | (frame.type === FrameType.REQUEST_RESPONSE ? Flag.COMPLETE : 0);
    return { type: FrameType.PAYLOAD, flags, streamId, requestN: 0, data: Buffer.from('1'), metadata: undefined };
  }

  const server = createServer((socket) => {
    const splitter = new FrameSplitter({
      admits: () => true,
      onFrame(bytes, start, end) {
        const frame = decodeFrame(bytes, start, end)!;
        types.push(frame.type);
        const reply = answer(frame);
        if (reply) socket.write(encodeFrame(reply));
      },
    });
    sockets.push(socket.on('data', (chunk) => splitter.push(chunk)).on('error', () => {}));
  });
  const cut = () => sockets.forEach((socket) => socket.destroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => (server.close(), cut()));

  const url = `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { client: clientFor(url, { resume: true, logger: recordingLogger() }), types, cut };
}

test('a server that answered and then resumes from position 0 is sent no call twice', async () => {
  const { client, types, cut } = await forgetfulServer();
  const stream = client.stream('pay');
  const outcome = failureOf(
    (async () => {
      for await (const _ of stream) {
        if (types.includes(FrameType.RESUME)) return;
        cut();
      }
    })(),
  );

  expect(await outcome).toMatchObject({ errorCode: ErrorCode.REJECTED_RESUME });
  expect(types.filter((type) => type === FrameType.REQUEST_STREAM)).toHaveLength(1);
  expect(await all(client.request('afresh'))).toEqual([1]);
});

test('with nothing to replay, no frame follows RESUME_OK: an rsocket-go client is not ready for one', async () => {
  const server = await listen(
    { url: 'tcp://127.0.0.1:0', resume: true, gracePeriodMs: 0 },
    { requestResponse: (it) => it },
  );
  afterTest(() => server.close());
  const wire = new Wire(server.urls[0]);
  afterTest(() => wire.close());
  const client = clientFor(await wire.open(), { resume: true });

  await all(client.request('before'));
  wire.cut();
  await wire.until('server', 'RESUME_OK');
  await all(client.request('after'));

  const sent = wire.sent('server').map(({ type }) => type);
  expect(sent.slice(sent.indexOf('RESUME_OK'))).toEqual(['RESUME_OK', 'PAYLOAD']);
});
