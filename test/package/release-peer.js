// One end of a conversation between two versions of the package: `serve`, or `call URL`.
import 'reflect-metadata';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import { ChannelPattern, ClientRSocket, ServerRSocket } from 'nestjs-rsocket';
import { lastValueFrom, toArray } from 'rxjs';

const rows = Array.from({ length: 50 }, (_, id) => ({ id, name: `Zoë ${id}`, price: id / 4, note: null }));

class Handlers {
  events = [];

  echo(data) {
    return data;
  }

  names(_data, context) {
    return Object.keys(context.getMetadata());
  }

  async *list(items) {
    yield* items;
  }

  async *mirror(items) {
    yield* items;
  }

  note(data) {
    this.events.push(data);
  }

  noted() {
    return this.events;
  }

  fail(data) {
    throw new RpcException(data);
  }
}

async function serve() {
  for (const [index, parameter] of [Payload(), Ctx()].entries()) parameter(Handlers.prototype, 'names', index);
  const decorators = { mirror: ChannelPattern, note: EventPattern };
  for (const name of ['echo', 'names', 'list', 'mirror', 'note', 'noted', 'fail']) {
    const decorator = (decorators[name] ?? MessagePattern)(name);
    decorator(Handlers.prototype, name, Object.getOwnPropertyDescriptor(Handlers.prototype, name));
  }
  Controller()(Handlers);
  class App {}
  Module({ controllers: [Handlers] })(App);
  const strategy = new ServerRSocket({ url: ['tcp://127.0.0.1:0', 'ws://127.0.0.1:0'], resume: true });
  await (await NestFactory.createMicroservice(App, { strategy, logger: false })).listen();
  console.log(JSON.stringify(strategy.urls));
}

async function call(url) {
  const { deepStrictEqual: same } = await import('node:assert');
  const all = (source) => lastValueFrom(source.pipe(toArray()));
  const client = new ClientRSocket({ url, resume: true });
  const values = [rows, { rows }, '123', 5, Buffer.alloc(3_000_000, 0xf9), Array(400).fill(rows)];
  for (const value of values) same(await all(client.send('echo', value)), [value]);
  same(await all(client.request('echo', rows, { as: 'text', metadata: { tenant: 'a' } })), [JSON.stringify(rows)]);
  same(await all(client.request('names', 0, { timeoutMs: 20_000 })), [[]]);
  same(await all(client.send('list', rows)), rows);
  same(await all(client.channel('mirror', rows)), rows);
  await lastValueFrom(client.emit('note', rows));
  same((await lastValueFrom(client.send('noted', 0))).at(-1), rows);
  same(await all(client.send('fail', { message: 'no', status: 7 })).catch(({ message, status }) => [message, status]), [
    'no',
    7,
  ]);
  await client.close();
  console.log(JSON.stringify('agreed'));
}

await (process.argv[2] === 'serve' ? serve() : call(process.argv[3]));
