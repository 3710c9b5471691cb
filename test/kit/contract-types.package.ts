import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from '@jest/globals';
import { compile } from './compile.js';

const PRELUDE = `
import { Inject } from '@nestjs/common';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import { type Observable, of } from 'rxjs';
import { RSocketClient as BrowserClient, type Typed as BrowserTyped } from '../../lib/browser.js';
import { RSocketClient, type Typed as CoreTyped } from '../../lib/core.js';
import { ChannelPattern, ClientRSocket, Inbound, Peer, RouteParam, RSocketPeer, RSocketRecord } from '../../lib/index.js';
import type { InboundRecord, Typed, TypedPatterns } from '../../lib/index.js';
import type { Draft, Post, PostsApi } from './posts-contract.js';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<A>(value: A): { is<B>(...proof: Same<A, B> extends true ? [] : [never]): void };
declare const post: Post;
declare const plainPeer: RSocketPeer<{ user: string }>;
interface MixedApi { request: { 'notes.get': () => 1 }; emit: { notes: () => void }; channel: { 'files.put': () => number } }
declare const either: 'posts.create' | 'posts.count';

const nest: Typed<ClientRSocket, PostsApi> = new ClientRSocket();
const core: CoreTyped<RSocketClient, PostsApi> = new RSocketClient();
const browser: BrowserTyped<BrowserClient, PostsApi> = new BrowserClient({ url: 'ws://localhost' });
const peer: Typed<RSocketPeer<{ user: string }>, PostsApi> = plainPeer;
const On: TypedPatterns<PostsApi, 'posts'> = { MessagePattern, EventPattern, ChannelPattern };
const Bare: TypedPatterns<PostsApi> = { MessagePattern, EventPattern, ChannelPattern };
`;

const DATED = String.raw`'posts.on.{day:\\d{4}-\\p{L}{3}}.by.{author}.{*rest}'`;
const CLIENTS = ['nest', 'core', 'browser', 'peer'];
const handler = (member: string) => `class Controller { ${member} }`;

const RIGHT = [
  ...CLIENTS.flatMap((client) => [
    `typeOf(${client}.request('posts.byId.{id}', undefined, { params: { id: 7 } })).is<Inbound<Post>>()`,
    `typeOf(${client}.request('posts.create', { title: 'a' }, { timeoutMs: 5 })).is<Inbound<Post>>()`,
    `typeOf(${client}.request('posts.count')).is<Inbound<number>>(); ${client}.request('posts.count', 'a')`,
    `typeOf(${client}.call('posts.byId.{id}', undefined, { params: { id: 7 } })).is<Promise<Post>>()`,
    `typeOf(${client}.call('posts.count')).is<Promise<number>>(); ${client}.call('posts.create', { title: 'a' })`,
    `typeOf(${client}.call('posts.remove.{id}', undefined, { params: { id: 7 } })).is<Promise<void>>()`,
    `${client}.emit('posts.flush'); ${client}.emit('posts.flush', undefined, { metadata: {} })`,
    `typeOf(${client}.stream('posts.all')).is<Inbound<Post>>()`,
    `typeOf(${client}.channel('posts.import', [{ title: 'a' }])).is<Inbound<number>>()`,
    `typeOf(${client}.emit('posts.viewed', post)).is<Observable<void>>()`,
    `${client}.emit('posts.touch.{id}', undefined, { params: { id: 7n } })`,
    `typeOf(${client}.close()).is<Promise<void>>(); ${client}.pushMetadata({})`,
  ]),
  `nest.request(${DATED}, undefined, { params: { day: '2026-Dec', author: 'a', rest: 'b' } })`,
  `nest.channel('posts.importTo.{blog}', of(new RSocketRecord({ title: 'a' })), { params: { blog: 'b' } })`,
  `typeOf(nest.send('posts.create', new RSocketRecord({ title: 'a' }))).is<Observable<Post>>()`,
  `typeOf(nest.send('posts.all', {})).is<Observable<Post>>()`,
  `typeOf(nest.send('{"cmd":"sum"}', [1, 2])).is<Observable<number>>()`,
  `typeOf(nest.stream('posts.search', 'a').withMetadata()).is<Inbound<InboundRecord<Post>>>()`,
  `nest.emit('posts.flush', {}); new ClientRSocket().emit('posts.flush')`,
  `typeOf(new ClientRSocket().call<number>({ cmd: 'sum' }, [1])).is<Promise<number>>()`,
  `const Files: TypedPatterns<MixedApi, 'files'> = { ChannelPattern }; class A { @Files.ChannelPattern('put') a() { return 1; } }`,
  `const Files: TypedPatterns<MixedApi, 'files'> = { MessagePattern, EventPattern, ChannelPattern }`,
  `const Notes: TypedPatterns<MixedApi, 'notes'> = { MessagePattern, EventPattern }`,
  `const under = <P extends string>(): TypedPatterns<MixedApi, P> => ({ MessagePattern, EventPattern, ChannelPattern })`,
  `interface Files extends TypedPatterns<MixedApi, 'files'> { name: string }`,
  `typeOf(peer.data.user).is<string | undefined>(); nest.on('connect', (url) => url.length)`,
  `class Gateway { constructor(@Inject('POSTS') readonly posts: Typed<ClientRSocket, PostsApi>) {} }`,
  `const Events: TypedPatterns<{ emit: { a: () => void } }> = { EventPattern }`,
  ...[
    `@On.MessagePattern('byId.{id}') async a(@RouteParam('id') id: string) { return post; }`,
    `@On.MessagePattern('create') a(@Payload() draft: Draft, @Peer() peer: Typed<RSocketPeer, PostsApi>) { return of(post); }`,
    `@On.MessagePattern('remove.{id}') async a() {}`,
    `@On.MessagePattern('all') async *a() { yield post; }`,
    `@On.MessagePattern('search', Symbol()) async a(text: string) { return of(new RSocketRecord(post)); }`,
    `@Bare.MessagePattern('posts.count') a(search?: string) { return 1; }`,
    `@On.EventPattern('viewed') a(@Payload() viewed: Post) {}`,
    `@On.ChannelPattern('import') async *a(@Payload() drafts: Inbound<Draft>) { yield 1; }`,
    `@On.ChannelPattern('import') async a(@Payload() drafts: AsyncIterable<Draft>) { return 1; }`,
  ].map(handler),
];

/** Each mistake, and words that the compiler's message must have. */
const WRONG: [code: string, message: string][] = [
  ...CLIENTS.flatMap((client): [string, string][] => [
    [
      `${client}.stream('posts.al')`,
      `'"posts.al"' is not assignable to parameter of type '"posts.all" | "posts.search"'`,
    ],
    [`${client}.call('posts.all')`, `'"posts.all"' is not assignable`],
    [`${client}.call('posts.byId.{id}')`, 'Expected 3 arguments, but got 1'],
    [`${client}.call('posts.create', { title: 7 })`, "'number' is not assignable to type 'string'"],
    [`${client}.request('posts.count').then(String)`, "'then' does not exist"],
    [`${client}.emit('posts.viewed')`, 'Expected 2-3 arguments, but got 1'],
    [`${client}.request('posts.byId.7')`, `'"posts.byId.7"' is not assignable`],
    [`${client}.request('posts.byId.{id}')`, 'Expected 3 arguments, but got 1'],
    [`${client}.request('posts.byId.{id}', undefined, {})`, "Property 'params' is missing"],
    [`${client}.request('posts.byId.{id}', undefined, { params: {} })`, "Property 'id' is missing"],
    [`${client}.request('posts.create', { title: 7 })`, "'number' is not assignable to type 'string'"],
    [`${client}.request('posts.create')`, 'Expected 2-3 arguments, but got 1'],
    [`${client}.emit('posts.viewed', { id: 1 })`, "Property 'title' is missing"],
    [`${client}.channel('posts.import', [1])`, "'number' is not assignable"],
    [`${client}.request('posts.all')`, `'"posts.all"' is not assignable`],
    [`${client}.stream('posts.import', { title: 'a' })`, `'"posts.import"' is not assignable`],
    [`${client}.emit('posts.create', { title: 'a' })`, `'"posts.create"' is not assignable`],
    [`${client}.channel('posts.search', ['a'])`, `'"posts.search"' is not assignable`],
    [`${client}.stream('posts.all').subscribe((each) => each.name)`, "'name' does not exist on type 'Post'"],
  ]),
  [`nest.request('posts.byId.{id}', undefined, { params: { id: 1, ib: 1 } })`, "'ib' does not exist"],
  [`nest.request('posts.byId.{id}', undefined, { params: { id: {} } })`, "'{}' is not assignable"],
  [`nest.request(${DATED}, undefined, { params: { day: 'a', author: 'b' } })`, "Property 'rest' is missing"],
  [`nest.stream('posts.all', undefined, { params: { id: 1 } })`, "'params' does not exist"],
  [`nest.stream('posts.all', 'data')`, "is not assignable to parameter of type 'undefined'"],
  [`nest.request(either, 'a')`, 'is not assignable'],
  [`nest.send('posts.create', { name: 'a' })`, "'name' does not exist"],
  [`nest.send('posts.viewed', post)`, `'"posts.viewed"' is not assignable`],
  [`nest.send('posts.byId.{id}', {})`, `'"posts.byId.{id}"' is not assignable`],
  [`nest.send('posts.all', undefined)`, "'undefined' is not assignable"],
  [`const Files: TypedPatterns<MixedApi, 'files'> = { MessagePattern }`, "'ChannelPattern' is missing"],
  [`const Notes: TypedPatterns<MixedApi, 'notes'> = { MessagePattern }`, "'EventPattern' is missing"],
  [`nest.channel('posts.importTo.{blog}', [{ title: 'a' }])`, 'Expected 3 arguments, but got 2'],
  [`nest.emit('posts.touch.{id}', {})`, 'Expected 3 arguments, but got 2'],
  [`nest.stream(String(1))`, "'string' is not assignable"],
  [`nest.send('posts.count', 7)`, "'number' is not assignable"],
  [`core.send('posts.all', {})`, "Property 'send' does not exist"],
  [`let client: Typed<ClientRSocket, { requests: { a: () => void } }>`, "property 'requests' are incompatible"],
  [`let client: Typed<ClientRSocket, { request: { a: Post } }>`, "'request.a' are incompatible"],
  [handler(`@On.MessagePattern('byId') a() { return post; }`), `'"byId"' is not assignable`],
  [handler(`@On.MessagePattern('posts.all') async *a() { yield post; }`), `'"posts.all"' is not assignable`],
  [handler(`@On.EventPattern('create') a() {}`), `'"create"' is not assignable`],
  [handler(`@On.MessagePattern('import') a() { return 1; }`), `'"import"' is not assignable`],
  [
    handler(`@On.MessagePattern('create') a(draft: string) { return post; }`),
    "'Draft' is not assignable to type 'string'",
  ],
  [handler(`@On.MessagePattern('create') a(draft: Post) { return post; }`), "Property 'id' is missing"],
  [
    handler(`@On.MessagePattern('create') async a(draft: Draft) { return draft; }`),
    "'Promise<Draft>' is not assignable",
  ],
  [handler(`@On.MessagePattern('all') a() { return [post]; }`), "'Post[]' is not assignable"],
  [handler(`@On.MessagePattern('all') async *a() { yield 1; }`), "'number' is not assignable"],
  [handler(`@On.EventPattern('viewed') a(id: number) {}`), "'Post' is not assignable to type 'number'"],
  [handler(`@On.ChannelPattern('import') a(draft: Draft) { return 1; }`), "missing in type 'Inbound<Draft>'"],
];

let errorsOf: (code: string) => string;
let preludeErrors: string[];

beforeAll(async () => {
  const lines = [...RIGHT, ...WRONG.map(([code]) => code)];
  const firstLine = PRELUDE.split('\n').length - 1;
  const file = fileURLToPath(new URL('./contract-usage.ts', import.meta.url));
  const errors = await compile(file, PRELUDE + lines.map((code) => `{ ${code} }`).join('\n'));
  const messages = (test: (line: number) => boolean) => errors.filter(({ line }) => test(line)).map(({ text }) => text);
  preludeErrors = messages((line) => line < firstLine);
  errorsOf = (code) => messages((line) => line === firstLine + lines.indexOf(code)).join('\n');
}, 120_000);

test('plain clients, peers and decorators can be given their typed forms without a cast', () => {
  expect(preludeErrors).toEqual([]);
});

test.each(RIGHT)('compiles: %s', (code) => {
  expect(errorsOf(code)).toBe('');
});

test.each(WRONG)('does not compile: %s', (code, message) => {
  expect(errorsOf(code)).toContain(message);
});
