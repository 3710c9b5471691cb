import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import { Controller, UseGuards } from '@nestjs/common';
import { Ctx, MessagePattern, Payload } from '@nestjs/microservices';
import { createLocalJWKSet, exportJWK, generateKeyPair, SignJWT } from 'jose';
import {
  Auth,
  ChannelPattern,
  ConnectPattern,
  type Credentials,
  ErrorCode,
  Inbound,
  Metadata,
  MimeType,
  RouteParam,
  RSocketContext,
  RSocketRecord,
} from 'nestjs-rsocket';
import { encodeRouting } from 'nestjs-rsocket/core';
import { map } from 'rxjs';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { foreignConnection, routed } from '../support/raw-calls.js';
import { all, failureOf } from '../support/waiting.js';
import { claimsOf, JwtGuard } from './jwt.guard.js';

// prettier-ignore
@Controller()
class Handlers {
  @MessagePattern('all') all(@Metadata() metadata: object) { return metadata; }
  @MessagePattern('auth') auth(@Auth() auth: Credentials | undefined) { return inspect(auth); }
  @MessagePattern('context') context(@Ctx() context: RSocketContext) { return inspect(context, { depth: 9 }) + JSON.stringify(context); }
  @MessagePattern('files.{name}') file(@RouteParam('name') name: string) { return { name }; }
  @MessagePattern('pages') async *pages(@Ctx() context: RSocketContext) {
    context.setReplyMetadata({ page: 1 });
    yield 'set';
    yield 'absent';
    yield new RSocketRecord('record', { metadata: { page: '' } });
    context.setReplyMetadata({ total: 3 });
  }
  @ChannelPattern('tags') tags(@Payload() items: Inbound<number>) {
    return items.withMetadata().pipe(map(({ data, metadata }) => new RSocketRecord(data, { metadata })));
  }
}

describe('metadata by name', () => {
  const metadata = {
    user: 'application/vnd.user+json',
    hops: { mimeType: 'message/x.hop+cbor', repeated: true },
    claims: { mimeType: 'application/vnd.claims+json', spread: true },
    pair: { mimeType: 'text/x-pair', spread: (text: string) => ({ left: text.split('=')[0] }) },
    signature: { mimeType: 'application/x-signature', as: 'bytes' },
  } as const;

  test('is decoded, spread and repeated as the mapping says', async () => {
    const { client } = await serve([Handlers], { server: { metadata }, client: { metadata } });
    const sent = { user: ['123'], hops: [{ n: 1 }], claims: { role: 'admin' }, pair: 'a=b', tenantId: ['x', 'y', 'z'] };
    const reply = client.request('all', undefined, {
      metadata: { ...sent, signature: 'A', count: 7, unset: undefined },
    });
    expect(await all(reply)).toEqual([
      { ...sent, role: 'admin', left: 'a', signature: { type: 'Buffer', data: [65] }, count: '7' },
    ]);
  });

  test("is read from another library's entries, whose names reach no prototype", async () => {
    const { url } = await serve([Handlers], { server: { metadata } });
    const { ask } = await foreignConnection(url);
    const entries = routed(
      'all',
      ['Application/vnd.user+JSON', '{"id":1}'],
      ['traceparent', '00-ab'],
      ['__proto__', 'x'],
    );
    expect(await ask(entries)).toBe('{"user":{"id":1},"traceparent":"00-ab","__proto__":"x"}');
    const error = await failureOf(ask(routed('all', ['application/vnd.user+json', '{'])));
    expect(error).toMatchObject({ errorCode: ErrorCode.INVALID, message: expect.stringContaining('Metadata "user"') });
  });

  test('cannot replace the route or the credentials, nor hold an unmapped object', async () => {
    const { client } = await serve([Handlers]);
    for (const [values, message] of [
      [{ [MimeType.ROUTING]: 'auth' }, /can't be sent as/],
      [{ [MimeType.AUTHENTICATION.toUpperCase()]: 'x' }, /can't be sent as/],
      [{ user: {} }, /"user" is an object/],
    ] as const) {
      expect((await failureOf(client.request('all', 1, { metadata: values }))).message).toMatch(message);
    }
  });

  test('travels on replies, stream items, the completion and items of a channel', async () => {
    const { client } = await serve([Handlers]);
    expect(await all(client.stream('pages').withMetadata())).toEqual([
      { data: 'set', metadata: { page: '1' } },
      { data: 'absent', metadata: {} },
      { data: 'record', metadata: { page: '' } },
      { data: undefined, metadata: { total: '3' } },
    ]);
    expect(await all(client.stream('pages'))).toEqual(['set', 'absent', 'record']);
    expect(await all(client.request('pages').withMetadata())).toEqual([{ data: 'set', metadata: { page: '1' } }]);
    const items = [new RSocketRecord(1, { metadata: { tag: 'a' } }), 2];
    expect(await all(client.channel('tags', items).withMetadata())).toEqual([
      { data: 1, metadata: { tag: 'a' } },
      { data: 2, metadata: {} },
    ]);
  });
});

describe('a route', () => {
  test.each([
    [MimeType.COMPOSITE, routed('files.a')],
    [MimeType.ROUTING, encodeRouting('files.a', 'ignored')],
    [MimeType.TEXT, Buffer.from('files.a')],
    [MimeType.JSON, Buffer.from('files.a')],
    [MimeType.JSON, Buffer.from('{"route":"files.a"}')],
  ])('is found in metadata of type %s (%#), from others and from us', async (metadataMimeType, metadata) => {
    const { url, client } = await serve([Handlers], { client: { metadataMimeType } });
    expect(await (await foreignConnection(url, { metadataMimeType })).ask(metadata)).toBe('{"name":"a"}');
    const call = client.request('files.{name}', undefined, { params: { name: 'a.b.txt' } });
    expect(await all(call)).toEqual([{ name: 'a.b.txt' }]);
  });

  test('that is missing or malformed gives an error with the MIME types, and the connection lives', async () => {
    const { url } = await serve([Handlers]);
    const { ask } = await foreignConnection(url);
    const expected = `Send it as a ${MimeType.ROUTING} entry`;
    expect((await failureOf(ask(undefined))).message).toContain(`"${MimeType.COMPOSITE}". ${expected}`);
    expect((await failureOf(ask(Buffer.from('files.a')))).message).toContain(`read as "${MimeType.COMPOSITE}"`);
    expect(await ask('files.a')).toBe('{"name":"a"}');
    const other = await foreignConnection(url, { metadataMimeType: 'x/y' });
    expect((await failureOf(other.ask(Buffer.from('files.a')))).message).toContain(`"x/y". ${expected}`);
  });

  test('has entries beside it under JSON metadata, and no room for them under routing', async () => {
    const { url } = await serve([Handlers]);
    const call = (metadataMimeType: string) =>
      clientFor(url, { metadataMimeType }).request('all', undefined, { metadata: { user: { id: 1 } } });
    expect(await all(call(MimeType.JSON))).toMatchObject([{ user: { id: 1 } }]);
    expect((await failureOf(call(MimeType.ROUTING))).message).toMatch(/no room for the entry "user"/);
  });
});

describe('credentials', () => {
  const bearer = { type: 'bearer', token: 'hunter2-token' } as const;
  const simple = { type: 'simple', username: 'żaneta', password: 'hunter2:pass' } as const;
  const custom = { type: 'custom', name: 'hmac', data: Buffer.from('hunter2') } as const;

  test.each([bearer, simple, custom])("of type $type hold from SETUP, and a call's own win", async (auth) => {
    const { client, url } = await serve([Handlers], { client: { setup: { auth } } });
    expect(await all(client.request('auth'))).toEqual([inspect(auth)]);
    for (const own of [bearer, simple]) {
      for (const legacy of [false, true]) {
        expect(await all(client.request('auth', undefined, { auth: { ...own, legacy } }))).toEqual([inspect(own)]);
      }
    }
    expect(await all(clientFor(url).request('auth'))).toEqual(['undefined']);
  });

  test('are in neither the metadata, a printed context nor the frame log', async () => {
    const logger = recordingLogger();
    const setup = { auth: simple, data: 'hunter2', metadata: { apiKey: 'hunter2' } };
    const shared = { logFrames: true, logger, resume: true };
    const { client } = await serve([Handlers], {
      server: shared,
      client: { ...shared, setup, resume: { token: () => 'hunter2-resume' } },
    });
    expect(await all(client.request('all', 'hunter2', { auth: bearer }))).toEqual([{ apiKey: 'hunter2' }]);
    const [printed] = await all(client.request('context', undefined, { auth: custom }));
    await failureOf(client.request('line\nbreak'));
    const log = logger.lines.join(' ') + printed;
    expect(log).toMatch(
      /> SETUP stream=0.*< REQUEST_RESPONSE stream=1 metadata=\[route "all", ".*authentication.v0" 14 B/,
    );
    expect(log).not.toMatch(new RegExp(`hunter2|${Buffer.from('hunter2').toString('hex')}`));
    expect(logger.lines.filter((line) => line.includes('\n'))).toEqual([]);
  });
});

describe('the JWT guard', () => {
  @Controller()
  @UseGuards(JwtGuard)
  class Guarded {
    @ConnectPattern()
    connect() {}

    @MessagePattern('me')
    me(@Ctx() context: RSocketContext) {
      return claimsOf.get(context)?.sub;
    }
  }

  test('lets valid tokens in, at SETUP and for one call, and no others', async () => {
    const [ours, theirs] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
    const bearer = async (sub: string, claims = {}, key = ours.privateKey) => {
      const valid = { sub, iss: 'https://login.example.com', aud: 'posts', exp: Math.floor(Date.now() / 1000) + 600 };
      const token = await new SignJWT({ ...valid, ...claims }).setProtectedHeader({ alg: 'ES256' }).sign(key);
      return { type: 'bearer', token } as const;
    };
    const keys = { provide: 'JWT_KEYS', useValue: createLocalJWKSet({ keys: [await exportJWK(ours.publicKey)] }) };
    const { client, url } = await serve(
      { controllers: [Guarded], providers: [keys] },
      { client: { setup: async () => ({ auth: await bearer('ada') }) } },
    );
    expect(await all(client.request('me'))).toEqual(['ada']);
    expect(await all(client.request('me', undefined, { auth: await bearer('bob') }))).toEqual(['bob']);
    const message = 'The token is not valid.';
    for (const auth of [
      await bearer('eve', { exp: 1 }),
      await bearer('eve', { aud: 'other' }),
      await bearer('eve', {}, theirs.privateKey),
    ]) {
      expect(await failureOf(client.request('me', undefined, { auth }))).toMatchObject({ errorCode: 0x401, message });
      const refused = clientFor(url, { setup: { auth }, reconnect: false }).connect();
      expect(await failureOf(refused)).toMatchObject({ errorCode: ErrorCode.REJECTED_SETUP, message });
    }
    expect((await failureOf(clientFor(url, { reconnect: false }).connect())).message).toBe(
      'A bearer token is required.',
    );
  });

  test('moves the connection when its token expires, and no call fails', async () => {
    const { publicKey, privateKey } = await generateKeyPair('ES256');
    let tokens = 0;
    const setup = async () => {
      const exp = Math.ceil(Date.now() / 1000 + (tokens === 0 ? 0.4 : 600));
      const claims = { sub: `t${tokens++}`, iss: 'https://login.example.com', aud: 'posts', exp };
      const token = await new SignJWT(claims).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
      return { auth: { type: 'bearer', token } as const };
    };
    const keys = { provide: 'JWT_KEYS', useValue: createLocalJWKSet({ keys: [await exportJWK(publicKey)] }) };
    const { client } = await serve({ controllers: [Guarded], providers: [keys] }, { client: { setup } });
    const subjects = new Set<unknown>();
    while (subjects.size < 2) subjects.add((await all(client.request('me')))[0]);
    expect([...subjects]).toEqual(['t0', 't1']);
  });

  test('is the one that the manual shows', () => {
    const read = (path: string) => readFileSync(new URL(path, import.meta.url), 'utf8');
    expect(read('../../docs/metadata-and-security.md')).toContain(read('jwt.guard.ts'));
  });
});
