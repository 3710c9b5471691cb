import { expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { recordingLogger, serve } from '../support/nest.js';
import { all, failureOf } from '../support/waiting.js';

@Controller()
class Handlers {
  @MessagePattern('posts.find')
  find() {
    return 'secret reply';
  }

  @MessagePattern('broken')
  async *broken() {
    yield 'first';
    yield {
      toJSON() {
        throw new Error('The disk is full.');
      },
    };
  }
}

test("logs go to Nest's logger, and frames only when asked for", async () => {
  const { client, logs } = await serve([Handlers]);
  await failureOf(client.stream('broken'));
  expect(logs).toEqual([
    expect.stringMatching(/Route "broken" gave a reply that was not sent.*The disk is full.*ServerRSocket$/s),
  ]);
});

test("the logger option takes the place of Nest's", async () => {
  const logger = recordingLogger();
  const { client, logs } = await serve([Handlers], { server: { logger } });
  await failureOf(client.stream('broken'));
  expect(logger.lines).toEqual([expect.stringContaining('The disk is full.')]);
  expect(logs).toEqual([]);
});

test('the frame log shows routes and sizes, and no data, entry or credential', async () => {
  const logger = recordingLogger();
  const auth = { type: 'simple', username: 'secret name', password: 'secret word' } as const;
  const { client } = await serve([Handlers], {
    server: { logger, logFrames: true, resume: true },
    client: { logger, logFrames: true, resume: { token: () => 'secret token' }, setup: { auth, data: 'secret' } },
  });
  const options = { auth: { type: 'bearer', token: 'secret' }, metadata: { cookie: 'secret' } } as const;
  await all(client.request('posts.find', 'secret', options));
  const request =
    'REQUEST_RESPONSE stream=1 metadata=[route "posts.find", "message/x.rsocket.authentication.v0" 7 B, "cookie" 6 B] data=8 B';
  const reply = 'PAYLOAD stream=1 NEXT COMPLETE data=14 B';
  expect(logger.lines.filter((line) => line.includes('stream=1'))).toEqual([
    `> ${request}`,
    `< ${request}`,
    `> ${reply}`,
    `< ${reply}`,
  ]);
  expect(logger.lines.filter((line) => line.includes('SETUP'))).toHaveLength(2);
  expect(logger.lines.join('\n')).not.toContain('secret');
});
