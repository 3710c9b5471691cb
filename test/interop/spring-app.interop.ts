import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { lastValueFrom } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor } from '../support/nest.js';
import { all, failureOf } from '../support/waiting.js';
import type { Auth } from './harness/contract.js';
import { USER } from './harness/credentials.js';
import { listen } from './harness/side.js';
import { BUILD_TIMEOUT_MS, SpringApp } from './harness/spring.js';
import { NestEndpoint } from './nest/endpoint.js';

let spring: SpringApp;
let url: string;

beforeAll(async () => {
  spring = await SpringApp.start();
  url = await spring.listen('tcp');
}, BUILD_TIMEOUT_MS);
afterAll(() => spring?.stop());

function nestServer(): Promise<string> {
  const nest = new NestEndpoint();
  afterTest(() => nest.stop());
  return listen(nest, 'tcp');
}

test("Nest's send() and emit() reach @MessageMapping with default options", async () => {
  const client = clientFor(url);
  const order = { item: 'tea', quantity: 2, price: 3.5, paid: false, tags: [] };
  expect(await all(client.send('orders.double', order))).toEqual([{ ...order, quantity: 4 }]);
  await lastValueFrom(client.emit('orders.place', order));
  await spring.heard('fired', 'tea');
});

test('emit() with options and no data reaches a handler without a payload', async () => {
  await lastValueFrom(clientFor(url).emit('orders.refresh', undefined, {}));
  await spring.heard('fired', 'refresh');
});

test('send() to a Flux route fails with the reason that Spring gives', async () => {
  const error = await failureOf(clientFor(url).send('count', '3'));
  expect(error.message).toContain('does not support REQUEST_RESPONSE');
});

test("a Spring String that looks like a number is a number, unless it is read as: 'text'", async () => {
  const client = clientFor(url);
  expect(await all(client.request('echo', '123'))).toEqual([123]);
  expect(await all(client.request('echo', '123', { as: 'text' }))).toEqual(['123']);
});

test('Spring calls the handlers of a client that it accepted', async () => {
  const handlers = { greet: (name: unknown) => `hello ${name}` };
  await clientFor(url, { setup: { route: 'login', data: 'ada' }, handlers }).connect();
  const ada = await spring.accepted('ada');
  expect(await ada.call({ model: 'response', route: 'greet', data: 'Spring' })).toEqual(['hello Spring']);
});

test('a trace that Spring starts reaches Nest', async () => {
  const requester = await spring.connect(await nestServer(), { tracing: true });
  const [traceId] = await requester.call({ model: 'response', route: 'trace' });
  expect(traceId).toMatch(/^(?!0+$)[\da-f]{32}$/);
});

test('one trace goes from Nest through Spring and on to Nest', async () => {
  const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
  const metadata = { traceparent: `00-${traceId}-00f067aa0ba902b7-01` };
  const client = clientFor(await spring.listen('tcp', { tracing: true }));
  const replies = client.request('trace.onward', await nestServer(), { metadata, as: 'text' });
  expect(await all(replies)).toEqual([`${traceId} ${traceId}`]);
});

test("Spring Security's refusals keep their words", async () => {
  const secured = await spring.listen('tcp', { security: true });
  const refusal = (auth: Auth, route: string) => failureOf(clientFor(secured, { setup: { auth } }).request(route));
  expect((await refusal({ ...USER, password: 'guess' }, 'whoami')).message).toContain('Invalid Credentials');
  expect(await refusal(USER, 'admin.reset')).toMatchObject({ errorCode: 0x201, message: 'Access Denied' });
});
