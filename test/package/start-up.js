// Starts and closes a hybrid application that lacks `inheritAppConfig`, and prints what happened. Its argument,
// `import` or `require`, says which build of the library it loads.
import 'reflect-metadata';
import { createRequire } from 'node:module';
import { Controller } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { firstValueFrom } from 'rxjs';

const { ClientRSocket, ServerRSocket } =
  process.argv[2] === 'import' ? await import('nestjs-rsocket') : createRequire(import.meta.url)('nestjs-rsocket');

class Handlers {
  echo(data) {
    return data;
  }
}
MessagePattern('echo')(Handlers.prototype, 'echo', Object.getOwnPropertyDescriptor(Handlers.prototype, 'echo'));
Controller()(Handlers);

const providers = [{ provide: APP_GUARD, useValue: { canActivate: () => false } }];
const app = (await Test.createTestingModule({ controllers: [Handlers], providers }).compile()).createNestApplication();
const outcome = { warnings: [] };
const logger = { warn: (line) => outcome.warnings.push(line), error: console.error };
const strategy = new ServerRSocket({ url: 'tcp://127.0.0.1:0', logger });
app.connectMicroservice({ strategy });
try {
  await app.startAllMicroservices();
  const client = new ClientRSocket({ url: strategy.urls[0] });
  outcome.reply = await firstValueFrom(client.send('echo', 'hello'));
  await client.close();
} catch (error) {
  outcome.error = error.message;
}
await app.close();
console.log(JSON.stringify(outcome));
