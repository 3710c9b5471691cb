import { describe, expect, test } from '@jest/globals';
import { decodeFrame } from '../../lib/frames/decode-frame.js';
import { encodeFrame } from '../../lib/frames/encode-frame.js';
import { type Frame, FrameType, MalformedError } from '../../lib/frames/frame.js';
import { FrameSplitter } from '../../lib/frames/frame-splitter.js';
import { hex, prefixed } from '../support/raw-peer.js';

const asHex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');
const plain = (frame: object) =>
  Object.fromEntries(Object.entries(frame).map(([k, v]) => [k, ArrayBuffer.isView(v) ? asHex(v as Buffer) : v]));

const data = hex('dd ee');
const metadata = hex('aa');
const none = hex('');
const version = { majorVersion: 1, minorVersion: 0 };
const setup = { ...version, keepAliveMs: 500, maxLifetimeMs: 90_000, metadataMimeType: 'a/b', dataMimeType: 'cd/e' };
const positions = { lastReceivedPosition: 2 ** 32 + 5, firstAvailablePosition: 7 };

// Written from the diagrams of the spec: stream id, six bits of type and ten of flags, then the type's own fields.
// prettier-ignore
const LAYOUTS: [keyof typeof FrameType, streamId: number, flags: number, fields: object, bytes: string][] = [
  ['SETUP', 0, 0, { ...setup, data: none }, '00000000 0400 0001 0000 000001f4 00015f90 03612f62 0463642f65'],
  ['SETUP', 0, 0x1c0, { ...setup, token: hex('0708'), metadata, data },
    '00000000 05c0 0001 0000 000001f4 00015f90 00020708 03612f62 0463642f65 000001aa ddee'],
  ['LEASE', 0, 0, { ttlMs: 1000, requests: 0x7fffffff }, '00000000 0800 000003e8 7fffffff'],
  ['LEASE', 0, 0x100, { ttlMs: 1, requests: 2, metadata }, '00000000 0900 00000001 00000002 aa'],
  ['KEEPALIVE', 0, 0x80, { position: 0, data }, '00000000 0c80 0000000000000000 ddee'],
  ['KEEPALIVE', 0, 0, { position: 2 ** 53 - 1, data: none }, '00000000 0c00 001fffffffffffff'],
  ['REQUEST_RESPONSE', 1, 0, { requestN: 0, data }, '00000001 1000 ddee'],
  ['REQUEST_RESPONSE', 0x7fffffff, 0x180, { requestN: 0, metadata, data }, '7fffffff 1180 000001aa ddee'],
  ['REQUEST_FNF', 3, 0x100, { requestN: 0, metadata, data: none }, '00000003 1500 000001aa'],
  ['REQUEST_STREAM', 5, 0x100, { requestN: 0x7fffffff, metadata, data }, '00000005 1900 7fffffff 000001aa ddee'],
  ['REQUEST_CHANNEL', 2, 0x40, { requestN: 258, data }, '00000002 1c40 00000102 ddee'],
  ['REQUEST_N', 0x01020304, 0, { requestN: 32 }, '01020304 2000 00000020'],
  ['CANCEL', 7, 0, {}, '00000007 2400'],
  ['PAYLOAD', 1, 0x20, { requestN: 0, data }, '00000001 2820 ddee'],
  ['PAYLOAD', 1, 0x40, { requestN: 0, data: none }, '00000001 2840'],
  ['PAYLOAD', 1, 0x160, { requestN: 0, metadata: none, data }, '00000001 2960 000000 ddee'],
  ['ERROR', 1, 0, { code: 0x201, data }, '00000001 2c00 00000201 ddee'],
  ['ERROR', 1, 0, { code: 0xfffffffe, data: none }, '00000001 2c00 fffffffe'],
  ['METADATA_PUSH', 0, 0x100, { metadata }, '00000000 3100 aa'],
  ['RESUME', 0, 0, { ...version, token: hex('0708'), ...positions },
    '00000000 3400 0001 0000 00020708 0000000100000005 0000000000000007'],
  ['RESUME_OK', 0, 0, { position: 0x1234 }, '00000000 3800 0000000000001234'],
  ['EXT', 1, 0x200, { extendedType: 9, data }, '00000001 fe00 00000009 ddee'],
];

test.each(LAYOUTS)(
  '%s on stream %d with flags %d has the layout of the spec',
  (name, streamId, flags, fields, bytes) => {
    const frame = { type: FrameType[name], streamId, flags, ...fields } as Frame;
    expect(asHex(encodeFrame(frame))).toBe(asHex(prefixed(hex(bytes))));
    expect(plain(decodeFrame(hex(bytes))!)).toEqual(plain(frame));
  },
);

test('the layouts above cover every frame type', () => {
  expect(new Set(LAYOUTS.map(([name]) => name))).toEqual(new Set(Object.keys(FrameType)));
});

test('reserved top bits are not read as part of a number', () => {
  expect(decodeFrame(hex('80000001 2000 80000002'))).toMatchObject({ streamId: 1, requestN: 2 });
});

test.each([
  ['an empty frame', ''],
  ['half a header', '000000'],
  ['REQUEST_N without its count', '00000001 2000 0000'],
  ['metadata that is longer than its frame', '00000001 2920 000003 aaaa'],
  ['a token that is longer than SETUP', '00000000 0480 0001 0000 000001f4 00015f90 ffff00'],
  ['the reserved type', '00000000 0000'],
  ['an unassigned type', '00000000 4000'],
])('%s is malformed', (_name, bytes) => {
  expect(() => decodeFrame(hex(bytes))).toThrow(MalformedError);
});

test('a frame that is not understood gives nothing if it may be ignored', () => {
  expect(decodeFrame(hex('00000000 4200'))).toBeUndefined();
  expect(decodeFrame(hex('00000001 2b20 000003 aaaa'))).toBeUndefined();
});

test("a frame that can't be fragmented is refused above 16,777,215 bytes", () => {
  const push = (size: number) =>
    encodeFrame({ type: FrameType.METADATA_PUSH, flags: 0, streamId: 0, metadata: new Uint8Array(size - 6) });
  expect(asHex(push(0xffffff).subarray(0, 3))).toBe('ffffff');
  expect(() => push(0x1000000)).toThrow('over 16777215 bytes');
});

describe('the splitter', () => {
  function split(chunks: Uint8Array[], maxBytes = Infinity) {
    const frames: Uint8Array[] = [];
    const splitter = new FrameSplitter({
      admits: (length) => length <= maxBytes,
      onFrame: (bytes, start, end) => void frames.push(bytes.subarray(start, end)),
    });
    for (const chunk of chunks) splitter.push(chunk);
    return frames;
  }

  test('finds the same frames wherever two cuts fall', () => {
    const wire = hex('000002 0102 000000 000006 030405060708 000001 09');
    for (let first = 0; first <= wire.length; first++) {
      for (let second = first; second <= wire.length; second++) {
        const chunks = [wire.subarray(0, first), wire.subarray(first, second), wire.subarray(second)];
        expect(split(chunks).map(asHex)).toEqual(['0102', '', '030405060708', '09']);
      }
    }
  });

  test('joins the largest frame from small chunks', () => {
    const body = Buffer.alloc(0xffffff, 'seven b');
    const wire = prefixed(body);
    const chunks = Array.from({ length: wire.length / 500 + 1 }, (_, n) => wire.subarray(n * 500, (n + 1) * 500));
    expect(split(chunks).map((frame) => body.equals(frame))).toEqual([true]);
  });

  test('stops at a frame whose length is refused', () => {
    expect(split([hex('000001 01 000003 020304 000001 05')], 2).map(asHex)).toEqual(['01']);
  });
});
