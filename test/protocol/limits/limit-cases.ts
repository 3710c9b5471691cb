import { expect, test } from '@jest/globals';
import { encodeComposite, ErrorCode, type Limits, MimeType } from 'nestjs-rsocket/core';
import { coreClient, textOf } from '../../support/core.js';
import { Flag, frame, RawPeer, routed, setupFrame } from '../../support/raw-peer.js';
import { until } from '../../support/waiting.js';
import type { CappedProcess } from './capped-process.js';

const MIB = 1024 * 1024;
/** Written out, so that a change of a default is noticed. */
const DEFAULTS = {
  maxPayloadBytes: 64 * MIB,
  maxReassemblyBytes: 128 * MIB,
  maxBufferedBytes: 128 * MIB,
  maxMetadataBytes: MIB,
  maxSetupBytes: MIB,
  maxHeldBytes: MIB,
  maxStreams: 100_000,
  setupTimeoutMs: 10_000,
  maxConnections: 100_000,
  maxParkedSessions: 10_000,
  maxDepth: 256,
  bufferBytes: 16 * MIB,
  sessionTimeoutMs: 120_000,
};
type Name = keyof typeof DEFAULTS;

const BYTES = { dataMimeType: 'application/octet-stream' };
const oddIds = (count: number) => Array.from({ length: count }, (_, n) => 2 * n + 1);
const refusal = (code: number, text: string) => ({ type: 'ERROR', code, text: expect.stringContaining(text) });
const resumeFrame = (token: Uint8Array) =>
  frame('RESUME', 0, { majorVersion: 1, minorVersion: 0, token, lastReceivedPosition: 0, firstAvailablePosition: 0 });

/** Tries each limit at its value and past it. One that is not `given` has its default. */
export function testLimits({ ask, serve }: CappedProcess, given: Partial<typeof DEFAULTS>) {
  async function serveWith(name: Name & keyof Limits) {
    const limit = given[name] ?? DEFAULTS[name];
    const served = await serve({ limits: { [name]: given[name] }, resume: true });
    return { ...served, limit, named: `limits.${name} (${limit})` };
  }

  test('maxPayloadBytes', async () => {
    const { url, limit, named } = await serveWith('maxPayloadBytes');
    const client = await coreClient(url, BYTES);
    const metadata = routed('size');
    const call = (bytes: number) => client.requestResponse({ metadata, data: Buffer.alloc(bytes - metadata.length) });
    await expect(call(limit + 1)).rejects.toThrow(named);
    expect(textOf(await call(limit))).toBe(String(limit - metadata.length));
  });

  test('maxMetadataBytes', async () => {
    const { url, limit, named } = await serveWith('maxMetadataBytes');
    const client = await coreClient(url);
    const route = routed('size');
    const padding = (bytes: number) => encodeComposite([{ mimeType: 'image/png', content: Buffer.alloc(bytes - 4) }]);
    const call = (bytes: number) =>
      client.requestResponse({ metadata: Buffer.concat([route, padding(bytes - route.length)]) });
    await expect(call(limit + 1)).rejects.toThrow(named);
    expect(textOf(await call(limit))).toBe('0');
  });

  test('maxDepth', async () => {
    const { url, limit } = await serveWith('maxDepth');
    const client = await coreClient(url, { dataMimeType: MimeType.JSON });
    const nested = (depth: number) => '['.repeat(depth) + ']'.repeat(depth);
    const call = (depth: number) => client.requestResponse({ metadata: routed('echo'), data: nested(depth) });
    for (const depth of [limit + 1, 1_000_000]) await expect(call(depth)).rejects.toThrow(`limits.maxDepth (${limit})`);
    expect(textOf(await call(limit))).toBe(nested(limit));
  });

  test('maxReassemblyBytes', async () => {
    const { url, limit, named } = await serveWith('maxReassemblyBytes');
    const peer = await RawPeer.setUp(url);
    const before = await ask('memory');
    const begin = (id: number) =>
      frame('REQUEST_RESPONSE', id, { flags: Flag.FOLLOWS, data: Buffer.alloc(limit / 32 - 200) });
    for (const id of oddIds(32)) peer.send(begin(id));
    expect(await peer.settle()).toEqual([]);
    peer.send(frame('REQUEST_RESPONSE', 65, { flags: Flag.FOLLOWS, data: 'x' }));
    expect(await peer.settle()).toMatchObject([{ streamId: 65, ...refusal(ErrorCode.INVALID, named) }]);
    await peer.send(...oddIds(32).map((id) => frame('CANCEL', id))).settle();
    expect((await ask('memory')) - before).toBeLessThan(limit / 2);
  });

  test("maxBufferedBytes, for an Observable's items that wait for credit", async () => {
    const { url, limit, named } = await serveWith('maxBufferedBytes');
    const peer = await RawPeer.setUp(url);
    // The first item goes out, and the rest wait.
    const burst = (id: number, count: number) =>
      frame('REQUEST_STREAM', id, { requestN: 1, metadata: routed('burst'), data: `[${count},${limit / 64 - 200}]` });
    expect(await peer.send(burst(1, 66)).take(2)).toMatchObject([{}, refusal(ErrorCode.APPLICATION_ERROR, named)]);
    await peer.send(burst(3, 65)).next();
    peer.send(frame('REQUEST_N', 3, { requestN: 100 }));
    expect(new Set((await peer.take(64)).map(({ data }) => data?.length))).toEqual(new Set([limit / 64 - 200]));
  });

  test('maxBufferedBytes, for items that were sent without credit', async () => {
    const { url, limit, named } = await serveWith('maxBufferedBytes');
    const peer = await RawPeer.setUp(url, BYTES);
    await peer.send(frame('REQUEST_CHANNEL', 1, { requestN: 1, metadata: routed('unread') })).next();
    const item = frame('PAYLOAD', 1, { flags: Flag.NEXT, data: Buffer.alloc(limit / 64 - 64) });
    for (let sent = 0; sent < 64; sent++) peer.send(item);
    expect(await peer.settle()).toEqual([]);
    expect(await peer.send(item).settle()).toMatchObject([refusal(ErrorCode.CANCELED, named)]);
  });

  test('maxSetupBytes, from the length alone', async () => {
    const { url, limit, named } = await serveWith('maxSetupBytes');
    const fields = (bytes: number) => ({ ...BYTES, data: Buffer.alloc(bytes + 3 - setupFrame(BYTES).length) });
    await RawPeer.setUp(url, fields(limit));
    const peer = await RawPeer.connect(url);
    peer.send(setupFrame(fields(limit + 1)).subarray(0, 3));
    expect(await peer.rest()).toMatchObject([refusal(ErrorCode.INVALID_SETUP, named)]);
  });

  test('maxHeldBytes pauses reading, and loses no request', async () => {
    const { url, limit, isServed } = await serveWith('maxHeldBytes');
    const peer = await RawPeer.connect(url);
    const requests = oddIds(200).map((id) =>
      frame('REQUEST_RESPONSE', id, { metadata: routed('size'), data: Buffer.alloc(limit / 32 - 100) }),
    );
    peer.send(setupFrame({ metadata: routed('slow') }), ...requests.slice(0, 32));
    await until(async () => (await ask('status')).bytesRead === peer.socket.bytesWritten);
    expect(await ask('status')).toMatchObject({ isReading: true });
    peer.send(...requests.slice(32));
    await until(async () => !(await ask('status')).isReading);
    expect(await isServed()).toBe(true);
    expect((await ask('status')).bytesRead).toBeLessThan(limit * 1.05 + 3 * 65_536);
    await ask('release');
    expect((await peer.take(200)).filter(({ type }) => type !== 'PAYLOAD')).toEqual([]);
  });

  test('maxStreams, for streams', async () => {
    const { url, limit, named } = await serveWith('maxStreams');
    const peer = await RawPeer.setUp(url);
    const metadata = routed('never');
    const open = (id: number) => frame('REQUEST_STREAM', id, { requestN: 1, metadata });
    expect(await peer.send(Buffer.concat(oddIds(limit).map(open))).settle()).toEqual([]);
    expect(await peer.send(open(2 * limit + 1)).settle()).toMatchObject([refusal(ErrorCode.REJECTED, named)]);
    await peer.send(frame('CANCEL', 1)).settle();
    expect(await peer.send(open(2 * limit + 3)).settle()).toEqual([]);
  });

  test('maxStreams, for events: reading pauses, and none is lost', async () => {
    const { url, limit, isServed } = await serveWith('maxStreams');
    const peer = await RawPeer.setUp(url);
    const event = frame('REQUEST_FNF', 1, { metadata: routed('slow'), data: 'x'.repeat(100) });
    const events = (count: number) => Buffer.alloc(event.length * count, event);
    await peer.send(events(limit)).settle();
    peer.send(events(3000));
    await until(async () => !(await ask('status')).isReading);
    expect(await isServed()).toBe(true);
    // Those of the chunk that was being read still start.
    expect((await ask('status')).events).toBeLessThanOrEqual(limit + 1 + 65_536 / event.length);
    await ask('release');
    await until(async () => (await ask('status')).events === limit + 3000);
  });

  test('setupTimeoutMs, for a silent client and for a slow connect handler', async () => {
    const { url, limit, named } = await serveWith('setupTimeoutMs');
    const began = performance.now();
    const [silent, judged] = [await RawPeer.connect(url), await RawPeer.connect(url)];
    judged.send(setupFrame({ metadata: routed('slow') }));
    for (const peer of [silent, judged]) {
      expect(await peer.rest()).toMatchObject([refusal(ErrorCode.REJECTED_SETUP, named)]);
      expect(performance.now() - began).toBeGreaterThan(limit * 0.9);
    }
  });

  test('maxConnections', async () => {
    const { url, limit, named } = await serveWith('maxConnections');
    const peers: RawPeer[] = [];
    // The bystander has one.
    while (peers.length < limit - 1) peers.push(await RawPeer.setUp(url));
    await expect(coreClient(url)).rejects.toThrow(named);
    peers[0].destroy();
    await until(() => coreClient(url).catch(() => false));
  });

  test('maxParkedSessions', async () => {
    const { url, limit, named } = await serveWith('maxParkedSessions');
    const tokenOf = (n: number) => Buffer.from(`token ${n}`);
    for (let n = 0; n <= limit; n++) {
      const peer = await RawPeer.setUp(url, { token: tokenOf(n) });
      peer.socket.end();
      await peer.closed;
    }
    await until(async () => (await ask('status')).warnings.length > 0);
    expect(await ask('status')).toMatchObject({ peers: limit + 1, warnings: [expect.stringContaining(named)] });
    const resume = async (n: number) => (await RawPeer.connect(url)).send(resumeFrame(tokenOf(n))).next();
    expect(await resume(limit)).toMatchObject({ code: ErrorCode.REJECTED_RESUME });
    expect(await resume(0)).toMatchObject({ type: 'RESUME_OK' });
  });

  test('resume.bufferBytes holds a generator back until the peer acknowledges', async () => {
    const { bufferBytes = DEFAULTS.bufferBytes } = given;
    const { url } = await serve({ resume: { bufferBytes: given.bufferBytes } });
    const peer = await RawPeer.setUp(url, { token: Buffer.from('token') });
    const data = `${bufferBytes / 16}`;
    peer.send(frame('REQUEST_STREAM', 1, { requestN: 1000, metadata: routed('endless'), data }));
    const seen = [];
    while (seen.filter(({ type }) => type === 'PAYLOAD').length < 16) seen.push(await peer.next());
    seen.push(...(await peer.settle()), ...(await peer.settle()));
    expect((await ask('status')).pulls).toBeLessThanOrEqual(17);
    peer.send(frame('KEEPALIVE', 0, { data: seen.findLast(({ type }) => type === 'KEEPALIVE')!.data }));
    await until(async () => (await ask('status')).pulls > 20);
  });

  const { sessionTimeoutMs = DEFAULTS.sessionTimeoutMs } = given;
  test(
    'resume.sessionTimeoutMs',
    async () => {
      const { url } = await serve({ resume: { sessionTimeoutMs: given.sessionTimeoutMs } });
      const token = Buffer.from('token');
      const first = await RawPeer.setUp(url, { token });
      const began = performance.now();
      first.destroy();
      await until(async () => (await ask('status')).peers === 1, sessionTimeoutMs + 15_000);
      expect(performance.now() - began).toBeGreaterThan(sessionTimeoutMs * 0.9);
      const second = await RawPeer.connect(url);
      expect(await second.send(resumeFrame(token)).rest()).toMatchObject([{ code: ErrorCode.REJECTED_RESUME }]);
    },
    sessionTimeoutMs + 30_000,
  );
}
