// Keeps one short string of each of many large messages, and prints what that keeps alive, in bytes for each.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { ClientRSocket, RSocketController, ServerRSocket } from 'nestjs-rsocket';

const COUNT = 500;
const rows = Array.from({ length: 500 }, () => ({ key: crypto.randomUUID(), note: 'a few words of text' }));

@RSocketController()
class Handlers {
  @MessagePattern('lists')
  *lists() {
    for (let n = 0; n < COUNT; n++) yield rows;
  }
}

@Module({ controllers: [Handlers] })
class App {}

function held() {
  globalThis.gc!();
  globalThis.gc!();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const strategy = new ServerRSocket({ url: 'tcp://127.0.0.1:0' });
const app = await NestFactory.createMicroservice(App, { strategy, logger: false });
await app.listen();
const client = new ClientRSocket({ url: strategy.urls[0] });
const kept = [];
for await (const list of client.stream<typeof rows>('lists')) kept.push(list[250].key);
await client.close();
await app.close();
const withStrings = held();
kept.length = 0;
console.log((withStrings - held()) / COUNT);
