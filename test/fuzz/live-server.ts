import assert from 'node:assert/strict';
import { once } from 'node:events';
import { encodeComposite, encodeRouting, MimeType, RSocketClient } from 'nestjs-rsocket/core';
import { firstValueFrom } from 'rxjs';
import { WebSocket } from 'ws';
import { decodeFrame } from '../../lib/frames/decode-frame.js';
import { encodeFrame } from '../../lib/frames/encode-frame.js';
import { encodeHello, HELLO_MIME_TYPE } from '../../lib/messaging/wire/hello.js';
import { DEFAULT_LIMITS } from '../../lib/protocol/settings.js';
import { Flag, frame, FrameType, hex, prefixed, RawPeer, setupFrame } from '../support/raw-peer.js';
import { until } from '../support/waiting.js';
import { ROUTES, startFuzzApp } from './fuzz-app.js';
import { withoutHanging } from './hang.js';
import { anyEntries, anyFrame, anyText, anyUint31 } from './generators.js';
import { count, type Random, type Tally } from './random.js';

const DATA = ['', '1', '"x"', 'null', '{"a":[1,{"__proto__":2}]}', '{"a":', '['.repeat(300), 'x'.repeat(3000)];
const CBOR = ['a1616101', '9f01ff', 'c249010000000000000000', '5b7fffffffffffffff', '81'.repeat(300)].map(hex);
const REQUESTS = ['REQUEST_RESPONSE', 'REQUEST_FNF', 'REQUEST_STREAM', 'REQUEST_CHANNEL'] as const;
const MARK = 'the last frame';
/** The route `back` relays the peer's own replies. One that can't be decoded fails the handler, which is rightly logged. */
const UNREADABLE_RELAY = /Route "back" failed: RSocketError: A reply from \\"anything\\" can't be read\./;

function anyMetadata(random: Random, extra: { mimeType: string; content: Uint8Array }[] = []) {
  const route = {
    mimeType: MimeType.ROUTING,
    content: encodeRouting(random.oneIn(9) ? anyText(random) : random.pick(ROUTES)),
  };
  const metadata = encodeComposite([...(random.oneIn(3) ? anyEntries(random) : []), route, ...extra]);
  return random.oneIn(12) ? random.mutate(metadata) : metadata;
}

function anySetup(random: Random) {
  if (random.oneIn(12)) return encodeFrame({ ...anyFrame(random), streamId: 0 });
  const content = random.oneIn(2) ? Uint8Array.of(1, 0) : encodeHello('client', DEFAULT_LIMITS, false);
  const hello = random.oneIn(2) ? [{ mimeType: HELLO_MIME_TYPE, content }] : [];
  return setupFrame({
    flags: random.oneIn(6) ? Flag.LEASE : 0,
    token: random.oneIn(4) ? random.bytes(16) : undefined,
    dataMimeType: random.pick([MimeType.JSON, MimeType.JSON, MimeType.CBOR, 'text/plain', 'x/y']),
    metadataMimeType: random.oneIn(8) ? random.pick(Object.values(MimeType)) : MimeType.COMPOSITE,
    metadata: random.oneIn(2) ? anyMetadata(random, hello) : undefined,
  });
}

/** Mostly frames that mean something, on few enough stream ids that they meet. */
function anyLaterFrame(random: Random) {
  const streamId = random.oneIn(5) ? random.below(5) : 1 + 2 * random.below(8);
  const plain = random.oneIn(4) ? random.pick(CBOR) : Buffer.from(random.pick(DATA));
  const data = random.oneIn(8) ? random.mutate(plain) : plain;
  const flags = random.oneIn(3) ? random.below(0x100) : Flag.NEXT;
  const requestN = random.oneIn(4) ? anyUint31(random) : 1 + random.size(30);
  const choice = random.below(40);
  if (choice < 18) {
    return frame(random.pick(REQUESTS), streamId, { flags, requestN, data, metadata: anyMetadata(random) });
  }
  const metadata = random.oneIn(5) ? anyMetadata(random) : undefined;
  if (choice < 28) return frame('PAYLOAD', streamId, { flags, data, metadata });
  if (choice < 32) return frame('REQUEST_N', streamId, { requestN });
  if (choice < 35) return frame('CANCEL', streamId);
  if (choice < 37) return frame('ERROR', streamId, { code: random.pick([0x201, 0x202, 0x301, 0]), data });
  if (choice < 38) return frame('METADATA_PUSH', 0, { metadata: anyMetadata(random) });
  return encodeFrame({ ...anyFrame(random), streamId });
}

/**
 * Batches of frames without their prefixes. Their lengths stay true, so the server must echo the KEEPALIVE that ends
 * each batch, or hang up. The next batch follows the echo, and so meets handlers that are under way.
 */
function anyConversation(random: Random) {
  const mark = frame('KEEPALIVE', 0, { flags: Flag.RESPOND, data: MARK }).subarray(3);
  return Array.from({ length: 1 + random.below(8) }, (_, index) => {
    const frames = Array.from({ length: random.size(20) }, () => anyLaterFrame(random));
    if (index === 0) frames.unshift(anySetup(random));
    return [...frames.map((bytes) => (random.oneIn(60) ? random.mutate(bytes.subarray(3)) : bytes.subarray(3))), mark];
  });
}

/** Takes what the server sends, and says whether it was the echo that ends a batch. */
type Hear = (type: number, text: string) => boolean;
type Talk = (url: string, nextBatch: () => Uint8Array[] | undefined, random: Random, hear: Hear) => Promise<void>;

const talkOverTcp: Talk = async (url, nextBatch, random, hear) => {
  const peer = await RawPeer.connect(url);
  let wire = Buffer.alloc(0);
  for (let batch; !peer.socket.destroyed && (batch = nextBatch());) {
    wire = Buffer.concat(batch.map(prefixed));
    const at = random.below(wire.length);
    peer.send(wire.subarray(0, at)).send(wire.subarray(at));
    for (let seen; (seen = await peer.next().catch(() => undefined));) if (hear(FrameType[seen.type], seen.text)) break;
  }
  // What follows may break the framing too.
  peer.send(random.mutate(wire));
  if (random.oneIn(2)) peer.socket.end();
  else peer.destroy();
  await peer.closed;
};

const talkOverWebSocket: Talk = async (url, nextBatch, random, hear) => {
  const socket = new WebSocket(url).on('error', () => undefined);
  const closed = new Promise((resolve) => socket.on('close', resolve));
  function goOn() {
    const batch = nextBatch();
    if (batch) return batch.forEach((body) => socket.send(body));
    socket.send(random.pick(['text', Buffer.alloc(0), random.bytes(3), random.bytes(30)]));
    socket.terminate();
  }
  socket.on('message', (bytes: Buffer) => {
    const { type, data = [] } = decodeFrame(bytes) as { type: number; data?: Uint8Array };
    if (hear(type, Buffer.from(data).toString())) goOn();
  });
  await once(socket, 'open');
  goOn();
  await closed;
};

/** A Nest server on loopback that is sent damaged conversations, beside a client that must never notice. */
export async function startLiveFuzzer() {
  const app = await startFuzzApp({
    url: ['tcp://127.0.0.1:0', 'ws://127.0.0.1:0'],
    resume: { sessionTimeoutMs: 1 },
    lease: { required: false },
    limits: { maxPayloadBytes: 5000, maxReassemblyBytes: 7000, maxBufferedBytes: 20_000, maxStreams: 12 },
  });
  const [tcp, ws] = app.server.urls;
  const bystander = new RSocketClient({ url: tcp, reconnect: false });
  await bystander.connect();
  const [bystandersPeer] = app.server.peers;

  async function converse(random: Random, tally: Tally) {
    const batches = anyConversation(random);
    const nextBatch = () => {
      count(tally, 'live frames sent', batches[0]?.length ?? 0);
      return batches.shift();
    };
    const hear: Hear = (type, text) => {
      if (type === FrameType.PAYLOAD) count(tally, 'live replies');
      if (type === FrameType.ERROR) count(tally, 'live errors');
      return text === MARK;
    };
    const [talk, url] = random.oneIn(4) ? [talkOverWebSocket, ws] : [talkOverTcp, tcp];
    await withoutHanging(talk(url, nextBatch, random, hear));
    count(tally, 'live connections');
    assert.equal(await withoutHanging(firstValueFrom(bystander.request('echo', url))), url);
    await until(() => app.server.peers.size === 1 && app.state.generators === 0);
    assert.ok(app.server.peers.has(bystandersPeer), 'The bystander lost its connection.');
    const errors = app.state.errors.splice(0).filter((line) => !UNREADABLE_RELAY.test(line));
    assert.equal(errors.join('\n'), '');
  }

  return { converse, close: () => bystander.close().then(app.close) };
}
