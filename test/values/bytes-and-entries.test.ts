import { describe, expect, test } from '@jest/globals';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { Auth, ChannelPattern, ErrorCode, Inbound, Metadata, RSocketController } from 'nestjs-rsocket';
import { encodeComposite, MimeType } from 'nestjs-rsocket/core';
import { coreClient } from '../support/core.js';
import { serve } from '../support/nest.js';
import { hex, routed } from '../support/raw-peer.js';
import { all, failureOf } from '../support/waiting.js';
import { calledByOther, callingOther, CBOR, JSON_TYPE } from './foreign.js';

const BYTES = Buffer.from([1, 2, 3]);
const buffer = () => Uint8Array.of(1, 2, 3).buffer;
const view = () => new DataView(Uint8Array.of(0, 1, 2, 3, 4).buffer, 1, 3);

@RSocketController()
class Handlers {
  @MessagePattern('echo')
  echo(@Payload() data: unknown) {
    return data;
  }

  @MessagePattern('holders')
  *holders() {
    yield* [buffer(), view()];
  }

  @MessagePattern('blob')
  blob() {
    return new Blob(['x']);
  }

  @ChannelPattern('mirror')
  mirror(@Payload() items: Inbound<unknown>) {
    return items;
  }

  @MessagePattern('entries')
  entries(@Metadata() entries: object) {
    return entries;
  }

  @MessagePattern('asks')
  asks(@Metadata('application/vnd.a+json') entry: unknown) {
    return entry;
  }

  @MessagePattern('auth')
  auth(@Auth() auth: unknown) {
    return auth;
  }
}

describe.each([JSON_TYPE, CBOR])('in %s', (dataMimeType) => {
  test('an ArrayBuffer and a DataView are sent as their bytes, wherever a value goes', async () => {
    const setup = { data: view(), metadata: { key: buffer() } };
    const { client, server } = await serve([Handlers], { client: { dataMimeType, setup } });
    for (const make of [buffer, view]) expect(await all(client.request('echo', make()))).toEqual([BYTES]);
    expect(await all(client.stream('holders', undefined, { accept: [JSON_TYPE] }))).toEqual([BYTES, BYTES]);
    expect(await all(client.channel('mirror', [buffer(), view()]))).toEqual([BYTES, BYTES]);
    expect([...server.peers][0].setup).toMatchObject({ data: BYTES, metadata: { key: '\x01\x02\x03' } });
    const other = await callingOther(dataMimeType);
    expect(await all(other.client.request('a', view(), { as: 'bytes' }))).toEqual([BYTES]);
  });

  test('a Blob is refused with the cure', async () => {
    const { client } = await serve([Handlers], { client: { dataMimeType } });
    for (const call of [client.request('echo', new Blob(['x'])), client.request('blob')]) {
      expect((await failureOf(call)).message).toContain('blob.arrayBuffer()');
    }
  });

  test.each([false, true])("SETUP's metadata arrives as it was (encodeStrings: %s)", async (encodeStrings) => {
    const names = { one: dataMimeType, many: { mimeType: dataMimeType.replace('/', '/x+'), repeated: true } };
    const many = ['123', 123, '[bot] x', '', -10, ')', 'null', true, '"a"', { a: '1' }, 'a\u0000b'];
    const metadata = { plain: 'a', one: '123', many };
    const { client } = await serve([Handlers], {
      server: { metadata: names },
      client: { metadata: names, encodeStrings, setup: { metadata } },
    });
    expect(await all(client.request('entries'))).toEqual([metadata]);
  });
});

describe('an unreadable entry', () => {
  const entry = (mimeType: string, content: Uint8Array) => encodeComposite([{ mimeType, content }]);
  const BAD = Buffer.concat([
    entry('application/vnd.a+json', Buffer.from('{')),
    entry('application/vnd.a+json', Buffer.from('1')),
    entry('text/plain', hex('ff')),
    entry(MimeType.ZIPKIN, hex('80')),
    entry('good', Buffer.from('yes')),
  ]);
  const withBad = (route: string) => Buffer.concat([routed(route), BAD]);

  test('fails only the handler that asks for it', async () => {
    const { ask } = await calledByOther(Handlers, JSON_TYPE);
    expect(String(await ask('', '7', withBad('echo')))).toBe('7');
    expect(String(await ask('', '', withBad('entries')))).toBe('{"good":"yes"}');
    expect((await failureOf(ask('', '', withBad('asks')))).message).toContain(`"application/vnd.a+json" can't be read`);
  });

  test('in SETUP too, and a call can replace it', async () => {
    const { url } = await serve([Handlers]);
    const options = { dataMimeType: JSON_TYPE, metadataMimeType: MimeType.COMPOSITE, setup: { metadata: BAD } };
    const other = await coreClient(url, options);
    expect((await failureOf(other.requestResponse({ metadata: routed('asks') }))).message).toContain("can't be read");
    const metadata = Buffer.concat([routed('asks'), entry('application/vnd.a+json', Buffer.from('5'))]);
    expect(Buffer.from((await other.requestResponse({ metadata }))!.data).toString()).toBe('5');
  });

  test('fails the call if the metadata option asks for it', async () => {
    const { ask } = await calledByOther(Handlers, JSON_TYPE, { metadata: { a: 'application/vnd.a+json' } });
    expect((await failureOf(ask('', '7', withBad('echo')))).errorCode).toBe(ErrorCode.INVALID);
  });

  test('is not what an old Java client sends, whose user name has a length of one byte', async () => {
    const { ask } = await calledByOther(Handlers, JSON_TYPE);
    const auth = entry(MimeType.AUTHENTICATION, Buffer.concat([hex('80 03'), Buffer.from('adasecret')]));
    const reply = await ask('', '', Buffer.concat([routed('auth'), auth]));
    expect(JSON.parse(String(reply))).toEqual({ type: 'simple', username: 'ada', password: 'secret' });
  });
});
