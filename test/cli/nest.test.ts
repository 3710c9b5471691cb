import { expect, test } from '@jest/globals';
import { ParseIntPipe } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { RouteParam, RSocketController } from 'nestjs-rsocket';
import { of } from 'rxjs';
import { cli, output } from '../support/cli.js';
import { serve } from '../support/nest.js';

@RSocketController()
class Routes {
  @MessagePattern('posts.byId.{id}')
  find(@RouteParam('id', ParseIntPipe) id: number) {
    return { id };
  }

  @MessagePattern({ cmd: 'each' })
  each(@Payload() values: unknown[]) {
    return of(...values);
  }
}

test.each(['json', 'cbor'])('the routes of a Nest app can be tried in %s', async (type) => {
  const { url } = await serve([Routes]);
  const each = [url, '--dmt', type, '-r', '{"cmd":"each"}', '-d', '[1,"two",{"n":3}]'];
  expect(await output([url, '--dmt', type, '-r', 'posts.byId.7'])).toBe('{"id":7}\n');
  expect(await output(each)).toBe('1\n');
  expect(await output([...each, '--stream'])).toBe('1\ntwo\n{"n":3}\n');
});

test("a Nest app's errors keep their status and name the route", async () => {
  const { url } = await serve([Routes]);
  expect(await cli([url, '-r', 'posts.byId.x'])).toMatchObject({ code: 1, err: expect.stringContaining(':400') });
  expect(await cli([url, '-r', 'nowhere'])).toMatchObject({ code: 1, err: expect.stringContaining('"nowhere"') });
  expect(await cli([url, '-d', '1'])).toMatchObject({ code: 1, err: expect.stringContaining('--route') });
});
