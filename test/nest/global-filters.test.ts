import { describe, expect, test } from '@jest/globals';
import {
  type ArgumentsHost,
  Catch,
  Controller,
  ForbiddenException,
  InternalServerErrorException,
  NotFoundException,
  type Type,
  UseGuards,
} from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { BaseRpcExceptionFilter, MessagePattern } from '@nestjs/microservices';
import { RSocketController } from 'nestjs-rsocket';
import { RSocketError } from 'nestjs-rsocket/core';
import { throwError } from 'rxjs';
import { recordingLogger, serve } from '../support/nest.js';
import { failureOf } from '../support/waiting.js';

const leak = () => new InternalServerErrorException('db password is hunter2');
function raise(error: unknown): never {
  throw error;
}
async function* failing(error: unknown) {
  yield 1;
  throw error;
}

// prettier-ignore
@RSocketController()
class Failing {
  @MessagePattern('thrown') thrown() { throw leak(); }
  @MessagePattern('rejected') async rejected() { throw leak(); }
  @MessagePattern('observable') observable() { return throwError(leak); }
  @MessagePattern('iterable') iterable() { return failing(leak()); }
  @MessagePattern('guard') @UseGuards({ canActivate: () => raise(leak()) }) guard() {}
  @MessagePattern('missing') missing() { throw new NotFoundException('No such post'); }
  @MessagePattern('forbidden') forbidden() { throw new ForbiddenException('Not yours'); }
}

const withFilter = (useClass: Type) =>
  serve({ controllers: [Failing], providers: [{ provide: APP_FILTER, useClass }] });

describe.each(['thrown', 'rejected', 'observable', 'iterable', 'guard'])(
  'an HttpException from the route %p',
  (route) => {
    test('is masked by an APP_FILTER', async () => {
      const seen: unknown[] = [];
      @Catch()
      class Masking {
        catch(error: unknown) {
          seen.push(error);
          return throwError(() => ({ message: 'Sorry' }));
        }
      }
      const { client } = await withFilter(Masking);
      expect((await failureOf(client.stream(route))).getError()).toEqual({ message: 'Sorry' });
      expect(seen).toEqual([expect.any(InternalServerErrorException)]);
    });
  },
);

test("a filter that reports and then leaves it to Nest's own gets it masked", async () => {
  const reported: string[] = [];
  @Catch()
  class Reporting extends BaseRpcExceptionFilter {
    override catch(error: Error, host: ArgumentsHost) {
      reported.push(error.message);
      return super.catch(error, host);
    }
  }
  const { client } = await withFilter(Reporting);
  expect((await failureOf(client.request('thrown'))).message).toBe('Internal server error');
  expect(reported).toEqual(['db password is hunter2']);
});

test('only what no filter took keeps its status', async () => {
  @Catch(ForbiddenException)
  class Hiding {
    catch() {
      return throwError(() => ({ message: 'Hidden' }));
    }
  }
  const { client } = await serve([Failing], { configure: (app) => app.useGlobalFilters(new Hiding()) });
  expect((await failureOf(client.request('forbidden'))).getError()).toEqual({ message: 'Hidden' });
  expect(await failureOf(client.request('missing'))).toMatchObject({ statusCode: 404, message: 'No such post' });
});

// prettier-ignore
@Controller()
class Plain {
  @MessagePattern('iterable') iterable() { return failing(new Error('Cursor lost')); }
  @MessagePattern('coded') coded() { throw new RSocketError('Sold out', { errorCode: 0x301 }); }
}

test("an iterable's error that no filter takes is logged by Nest, like any handler's", async () => {
  const logger = recordingLogger();
  const { client, logs } = await serve([Plain], { server: { logger } });
  expect((await failureOf(client.stream('iterable'))).message).toBe('Internal server error');
  expect(logs).toEqual([expect.stringContaining('Cursor lost')]);
  expect(logger.lines).toEqual([]);
});

test('an RSocketError that a handler throws is sent', async () => {
  const { client } = await serve([Plain]);
  expect(await failureOf(client.request('coded'))).toMatchObject({ message: 'Sold out', errorCode: 0x301 });
});
