import assert from 'node:assert/strict';
import {
  decodeComposite,
  decodeCredentials,
  decodeRouting,
  encodeComposite,
  encodeCredentials,
  encodeRouting,
} from 'nestjs-rsocket/core';
import { ByteReader } from '../../lib/frames/byte-reader.js';
import { toHex } from '../../lib/frames/bytes.js';
import { decodeFrame } from '../../lib/frames/decode-frame.js';
import { encodeFrame } from '../../lib/frames/encode-frame.js';
import { MalformedError } from '../../lib/frames/frame.js';
import { FrameSplitter } from '../../lib/frames/frame-splitter.js';
import { describeFrame } from '../../lib/messaging/frame-log.js';
import { expandRoute } from '../../lib/messaging/routing/expand-route.js';
import { RouteTable } from '../../lib/messaging/routing/route-table.js';
import { readMimeTypes } from '../../lib/metadata/mime-types.js';
import { readZipkin } from '../../lib/metadata/zipkin.js';
import { anyCredentials, anyEntries, anyFrame, anyText } from './generators.js';
import { count, type Random, type Tally } from './random.js';

/** Compares by content, whatever the class of the arrays and the order of the members. */
function assertSame(actual: unknown, expected: unknown) {
  const plain = (value: unknown): unknown => {
    if (ArrayBuffer.isView(value)) return Buffer.from(value as Uint8Array).toString('hex');
    if (typeof value !== 'object' || value === null) return value;
    return Object.entries(value)
      .map(([name, member]) => `${name}=${plain(member)}`)
      .sort();
  };
  assert.equal(String(plain(actual)), String(plain(expected)));
}

/** A parser may refuse bytes in one way only. */
function attempt(tally: Tally, name: string, bytes: Uint8Array, parse: (bytes: Uint8Array) => unknown) {
  try {
    parse(bytes);
    count(tally, `${name} read`);
  } catch (cause) {
    if (!(cause instanceof MalformedError)) throw new Error(`Parsing ${name} threw on ${toHex(bytes)}`, { cause });
    count(tally, `${name} refused`);
  }
}

function split(chunks: Uint8Array[]) {
  const frames: Uint8Array[] = [];
  const splitter = new FrameSplitter({
    admits: () => true,
    onFrame: (bytes, start, end) => void frames.push(bytes.subarray(start, end)),
  });
  for (const chunk of chunks) splitter.push(chunk);
  return frames;
}

export function fuzzFrames(random: Random, tally: Tally) {
  const frames = Array.from({ length: 1 + random.below(4) }, () => anyFrame(random));
  const wire = Buffer.concat(frames.map(encodeFrame));
  const received = split(random.chunks(wire));
  assertSame(
    received.map((bytes) => decodeFrame(bytes)),
    frames,
  );
  count(tally, 'frame round trips', frames.length);
  for (const bytes of received) {
    const damaged = random.mutate(bytes);
    // Between other bytes, as in a network chunk: what lies outside a frame must not change its meaning.
    const embedded = Buffer.concat([random.bytes(5), damaged, random.bytes(20)]);
    attempt(tally, 'frames', damaged, () =>
      assertSame(decodeFrame(embedded, 5, 5 + damaged.length), decodeFrame(damaged)),
    );
    assert.doesNotMatch(describeFrame(damaged), /[\r\n]/);
  }
  const damagedWire = random.mutate(wire);
  assertSame(split(random.chunks(damagedWire)), split([damagedWire]));
}

export function fuzzMetadata(random: Random, tally: Tally) {
  const entries = anyEntries(random);
  const tags = Array.from({ length: random.size(3) }, () => anyText(random));
  const credentials = anyCredentials(random);
  const encoded = [encodeComposite(entries), encodeRouting(...tags), encodeCredentials(credentials)];
  assertSame(decodeComposite(encoded[0]), entries);
  assertSame(decodeRouting(encoded[1]), tags);
  assertSame(decodeCredentials(encoded[2]), credentials);
  count(tally, 'metadata round trips', 3);
  attempt(tally, 'metadata', random.mutate(encoded[0]), decodeComposite);
  attempt(tally, 'metadata', random.mutate(encoded[1]), decodeRouting);
  attempt(tally, 'metadata', random.mutate(encoded[2]), decodeCredentials);
  for (const read of [readZipkin, readMimeTypes]) {
    attempt(tally, 'metadata', random.bytes(random.size(40)), (bytes) => read(new ByteReader('An entry', bytes)));
  }
}

export function fuzzRoutes(random: Random, tally: Tally) {
  const table = new RouteTable<string>();
  for (let left = 6; left > 0; left--) {
    const pattern = anyText(random, 6);
    try {
      table.add(pattern, pattern);
      count(tally, 'patterns read');
    } catch (cause) {
      const isRefusal = /^Route patterns? /.test((cause as Error).message);
      if (!isRefusal) throw new Error(`The pattern ${JSON.stringify(pattern)} threw`, { cause });
      count(tally, 'patterns refused');
    }
  }
  for (let left = 8; left > 0; left--) {
    count(tally, table.match(anyText(random, random.oneIn(20) ? 120 : 6)) ? 'routes matched' : 'routes unmatched');
  }
  const value = `v${anyText(random)}`;
  assert.equal(expandRoute('a.{x}.b', { x: value }).split('.').length, 3, `${JSON.stringify(value)} added a segment`);
}
