import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { ClassSerializerInterceptor, Controller, UseInterceptors, ValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern, Server } from '@nestjs/microservices';
import { RpcContextCreator } from '@nestjs/microservices/context/rpc-context-creator.js';
import { RpcExceptionsHandler } from '@nestjs/microservices/exceptions/rpc-exceptions-handler.js';
import { ListenersController } from '@nestjs/microservices/listeners-controller.js';
import { ChannelPattern, ServerRSocket } from 'nestjs-rsocket';
import { NEVER, Observable } from 'rxjs';
import { spawnTypeScript } from '../support/child.js';
import { afterTest } from '../support/cleanup.js';
import { clientFor, moduleOf, serve } from '../support/nest.js';
import { all, failureOf } from '../support/waiting.js';

// This is taken before the decorators below make the library wrap it. Nest's own method is what a second copy of Nest would run.
const nestsOwnRegistration = ListenersController.prototype.registerPatternHandlers;

class User {
  password = 'secret';
}

// prettier-ignore
@Controller()
class Handlers {
  @MessagePattern('echo') echo(data: unknown) { return data; }
  @ChannelPattern('import') import() { return 'imported'; }
  @MessagePattern('users') @UseInterceptors(ClassSerializerInterceptor) async *users() { yield new User(); }
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- The members are private.
type Method = (this: any, ...args: any[]) => unknown;

/** Changes a method for one test, as a later release of its package might. */
function change(type: { prototype: object }, name: string, replace: (original: Method) => unknown) {
  const original = Object.getOwnPropertyDescriptor(type.prototype, name)!;
  Object.defineProperty(type.prototype, name, { value: replace(original.value), configurable: true });
  afterTest(() => Object.defineProperty(type.prototype, name, original));
}

/** Nest's own context creator, from which the library derives others. */
function originalOf(creator: object): object {
  const parent = Object.getPrototypeOf(creator);
  return parent === RpcContextCreator.prototype ? creator : originalOf(parent);
}

/** Makes Nest's `create` use its own member, whatever the library has put in its place. */
const bypass = (member: string) => () =>
  change(
    RpcContextCreator,
    'create',
    (create): Method =>
      function (...args) {
        return create.apply(Object.assign(Object.create(this), { [member]: originalOf(this)[member as never] }), args);
      },
  );

const ignoreTransformOption = () => change(ValidationPipe, 'transform', () => async (value: unknown) => value);

const versionOf = (name: string) => JSON.parse(readFileSync(`node_modules/${name}/package.json`, 'utf8')).version;

test.each<[string, string, () => void]>([
  ['RpcContextCreator.createPipesFn', '@nestjs/microservices', bypass('createPipesFn')],
  [
    'RpcContextCreator.createPipesFn',
    '@nestjs/microservices',
    () =>
      change(
        RpcContextCreator,
        'create',
        (create): Method =>
          function (...args) {
            const withOneArgument = (pipes: unknown, parameters: unknown) =>
              this.createPipesFn({ pipes, parameters }, []);
            return create.apply(Object.assign(Object.create(this), { createPipesFn: withOneArgument }), args);
          },
      ),
  ],
  ['InterceptorsConsumer.intercept', '@nestjs/core', bypass('interceptorsConsumer')],
  ['RpcExceptionsHandler.filters', '@nestjs/microservices', bypass('exceptionFiltersContext')],
  [
    'RpcExceptionsHandler.filters',
    '@nestjs/microservices',
    () => change(RpcExceptionsHandler, 'handle', () => () => NEVER),
  ],
  ['ValidationPipe.isTransformEnabled', '@nestjs/common', ignoreTransformOption],
  ['Server._status$', '@nestjs/microservices', () => change(Server, 'status', () => NEVER)],
  [
    'Subscriber.destination',
    'rxjs',
    () =>
      change(
        Observable,
        'lift',
        (lift): Method =>
          function (operator) {
            const lifted = lift.call(this, operator) as Observable<unknown>;
            return new Observable((subscriber) => lifted.subscribe((value) => subscriber.next(value)));
          },
      ),
  ],
])(
  'listen() rejects with the version if %s keeps its name and changes its behaviour (%#)',
  async (api, owner, breakIt) => {
    breakIt();
    const { message } = await failureOf(serve([Handlers]));
    expect(message).toContain(`can't run on ${owner} ${versionOf(owner)}: it relies on ${api},`);
    expect(message).toContain(`It supports ${owner} ${owner === 'rxjs' ? 7 : '11 and 12'}`);
  },
);

test("a client's responder makes the same checks", async () => {
  const { url } = await serve([]);
  ignoreTransformOption();
  const strategy = clientFor(url).responder();
  const app = await NestFactory.createMicroservice(moduleOf([Handlers]), { strategy, logger: false });
  afterTest(() => app.close());
  await expect(app.listen()).rejects.toThrow('ValidationPipe.isTransformEnabled');
});

test("the checks run none of the application's enhancers, and log nothing", async () => {
  const seen: string[] = [];
  const { client, logs } = await serve([Handlers], {
    configure: (app) =>
      app
        .useGlobalGuards({ canActivate: () => seen.push('guard') > 0 })
        .useGlobalPipes({ transform: (value) => (seen.push('pipe'), value) })
        .useGlobalInterceptors({ intercept: (_, next) => (seen.push('interceptor'), next.handle()) })
        .useGlobalFilters({ catch: () => seen.push('filter') })
        .registerPreRequestHook((_, next) => (seen.push('hook'), next())),
  });
  expect([seen, logs]).toEqual([[], []]);
  expect(await all(client.request('echo', 1))).toEqual([1]);
  expect(seen).toEqual(['hook', 'guard', 'interceptor', 'pipe']);
});

test('a close() during the checks leaves a server closed and a responder disconnected', async () => {
  const server = new ServerRSocket({ url: 'tcp://127.0.0.1:0' });
  await Promise.all([server.listen(() => {}), server.close()]);
  expect(server.urls).toEqual([]);

  const client = clientFor((await serve([])).url);
  const responder = client.responder();
  await Promise.all([responder.listen(() => {}), responder.close()]);
  expect(client.availability).toBe(0);
});

test('a server starts where AsyncLocalStorage runs on async hooks', async () => {
  // Before Node 24 it always does.
  const nodeArgs = parseInt(process.versions.node) >= 24 ? ['--no-async-context-frame'] : [];
  const child = spawnTypeScript(new URL('./starting-server.ts', import.meta.url), [], { nodeArgs, stdio: 'inherit' });
  afterTest(() => child.kill());
  expect(await once(child, 'exit')).toEqual([0, null]);
});

describe('if the application registers its handlers with a second copy of Nest', () => {
  test('it starts and serves, warns of unpiped channels, and sends no unserialized instance', async () => {
    change(ListenersController, 'registerPatternHandlers', () => nestsOwnRegistration);
    const { client, logs } = await serve([Handlers]);
    expect(logs).toEqual([expect.stringMatching(/Pipes do not run on the items .*"import".*Install one copy/)]);
    expect(await all(client.request('echo', 1))).toEqual([1]);
    await failureOf(client.stream('users'));
    expect(logs.join()).toContain('An instance of a class was not sent');
  });
});
