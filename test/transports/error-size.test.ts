import { expect, test } from '@jest/globals';
import { listen, RSocketError } from 'nestjs-rsocket/core';
import { afterTest } from '../support/cleanup.js';
import { coreClient, coreServer, withRawClient } from '../support/core.js';
import { frame } from '../support/raw-peer.js';
import { failureOf } from '../support/waiting.js';

const HEADER_BYTES = 10;
const failing = (error: RSocketError) => ({ requestResponse: () => Promise.reject(error) });

test.each([
  ['a message that just fits', 'x'.repeat(1990), undefined, /^x{1990}$/],
  ['a long message', 'x'.repeat(1991), undefined, /^x+… \(cut short by fragmentBytes\)$/],
  ['wide characters', '😀'.repeat(1000), undefined, /^(😀)+… \(cut short by fragmentBytes\)$/u],
  ['details that fit', 'No.', [1], /^{"message":"No.","details":\[1]}$/],
  ['large details', 'No.', ['x'.repeat(2000)], /^No\. \(Its details were over fragmentBytes\.\)$/],
  ['a long message with details', 'x'.repeat(2000), [1], /^x+… \(cut short by fragmentBytes\)$/],
])('an ERROR with %s stays within fragmentBytes', async (_name, message, details, expected) => {
  const error = new RSocketError(message, { details, errorCode: 0x301 });
  const { peer } = await withRawClient(failing(error), { fragmentBytes: 2000 });
  const { code, text } = await peer.send(frame('REQUEST_RESPONSE', 1, { data: 'a' })).next();
  expect([code, text]).toEqual([0x301, expect.stringMatching(expected)]);
  expect(Buffer.byteLength(text) + HEADER_BYTES).toBeLessThanOrEqual(2000);
});

test.each([
  ['ws', 65_000 - HEADER_BYTES],
  ['tcp', 100_000],
])('by default, %s carries %d bytes of a long error', async (scheme, bytes) => {
  const { url } = await coreServer(failing(new RSocketError('x'.repeat(100_000))), { url: `${scheme}://127.0.0.1:0` });
  const error = await failureOf((await coreClient(url)).requestResponse({ data: 'a' }));
  expect(Buffer.byteLength(error.message)).toBe(bytes);
});

test('the refusal of a SETUP is cut too, and the smallest fragments leave an error 1,024 bytes', async () => {
  const refuse = () => Promise.reject(new RSocketError('x'.repeat(2000)));
  const server = await listen({ url: 'tcp://127.0.0.1:0', fragmentBytes: 64 }, refuse);
  afterTest(() => server.close());
  const error = await failureOf(coreClient(server.urls[0]));
  expect(Buffer.byteLength(error.message) + HEADER_BYTES).toBe(1024);
});
