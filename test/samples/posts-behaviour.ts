import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Logger } from '@nestjs/common';
import type { Post } from '../../sample/posts/messages.js';
import { Database } from '../../sample/posts/service/database.js';
import { PostsRepository } from '../../sample/posts/service/posts.repository.js';
import { type Posts, startPosts } from '../../sample/posts/start.js';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger } from '../support/nest.js';
import { until } from '../support/waiting.js';
import { call } from './http.js';

const NEVER_MS = 600_000;

/**
 * The tests that the posts sample passes on either database.
 * @param cursorsSql Gives a row for each open cursor of a listing.
 */
export function postsBehaviour(databaseUrl: () => string | undefined, cursorsSql: string) {
  let posts: Posts;
  const sql = (text: string, values?: unknown[]) => posts.service.get(Database).query(text, values);
  const gateway = (path: string, method?: string, data?: unknown) =>
    call(`${posts.httpUrl}/posts${path}`, method, data);
  const cursors = async () => (await sql(cursorsSql)).length;
  const setIdleMs = (ms: number) => void (posts.service.get(PostsRepository).cursorIdleMs = ms);
  const seed = (rows: number, bodyLength = 10) =>
    sql(`INSERT INTO posts (title, body) SELECT n, repeat('x', $2) FROM generate_series(1, $1) n`, [rows, bodyLength]);

  /** A listing that has given its first post, and is read no further. */
  async function stalledListing() {
    const reader = clientFor(posts.tcpUrl).stream<Post>('posts.findAll')[Symbol.asyncIterator]();
    afterTest(() => reader.return!());
    expect((await reader.next()).value).toMatchObject({ id: 1 });
    return reader;
  }

  beforeAll(async () => {
    Logger.overrideLogger(recordingLogger());
    posts = await startPosts({ PORT: '0', RSOCKET_PORT: '0', DATABASE_URL: databaseUrl() });
  }, 120_000);
  afterAll(() => posts?.close());
  beforeEach(async () => {
    setIdleMs(NEVER_MS);
    await sql('TRUNCATE posts RESTART IDENTITY');
  });

  test('a post is created, read, updated and deleted', async () => {
    const post = { title: "'); DROP TABLE posts; --", body: 'Grüße 🌍' };
    expect(await gateway('', 'POST', post)).toEqual({ status: 201, body: { id: 1, ...post } });
    expect(await gateway('/1')).toEqual({ status: 200, body: { id: 1, ...post } });
    const changed = { id: 1, title: 'New', body: post.body };
    expect(await gateway('/1', 'PATCH', { title: 'New' })).toEqual({ status: 200, body: changed });
    expect(await gateway('')).toEqual({ status: 200, body: [changed] });
    expect(await gateway('/1', 'DELETE')).toEqual({ status: 204, body: undefined });
    expect(await gateway('/1')).toMatchObject({ status: 404, body: { message: 'There is no post 1.' } });
    expect(await gateway('')).toEqual({ status: 200, body: [] });
  });

  test('a search ignores case, and takes wildcards and quotes as text', async () => {
    for (const title of ['100% sure', 'snake_case', 'back\\slash', "it's"])
      await gateway('', 'POST', { title, body: `Of ${title.length}` });
    const found = async (text: string) =>
      (await gateway(`?q=${encodeURIComponent(text)}`)).body.map(({ id }: Post) => id);
    const texts = ['%', '_', '\\', "'", 'SNAKE', 'of 10', 's%e', "' OR 1=1 --"];
    expect(await Promise.all(texts.map(found))).toEqual([[1], [2], [3], [4], [2], [2, 3], [], []]);
  });

  test.each([
    ['POST', '', { title: '', body: 'b' }, 400, /title must be longer/],
    ['POST', '', { title: 't', body: 'b', id: 9 }, 400, /id should not exist/],
    ['POST', '', { title: 'a\0b', body: 'b' }, 400, /NUL/],
    ['POST', '', [], 400, /title must be a string/],
    ['POST', '', undefined, 400, /title must be a string/],
    ['PATCH', '/1', { title: null }, 400, /title must be a string/],
    ['PATCH', '/1', { title: 't' }, 404, /no post 1/],
    ['DELETE', '/1', undefined, 404, /no post 1/],
    ['GET', '/1.5', undefined, 400, /whole number/],
    ['GET', '/2147483648', undefined, 400, /whole number/],
    ['GET', '?q=%00', undefined, 400, /NUL/],
    ['GET', '?q=a&q=b', undefined, 400, /text must be a string/],
  ])('%s /posts%s with %j gives %d', async (method, path, data, status, message) => {
    const reply = await gateway(path, method, data);
    expect([reply.status, String(reply.body.message)]).toEqual([status, expect.stringMatching(message)]);
  });

  test('an id too long for a route gives 400', async () => {
    expect((await gateway(`/${'9'.repeat(300)}`)).status).toBe(400);
  });

  test("a database error gives 500, without the database's words", async () => {
    await sql('ALTER TABLE posts RENAME TO hidden');
    afterTest(() => sql('ALTER TABLE hidden RENAME TO posts'));
    for (const path of ['', '/1']) {
      expect(await gateway(path)).toEqual({ status: 500, body: { statusCode: 500, message: 'The service failed' } });
    }
  });

  describe('a listing', () => {
    const ids = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

    test('gives every row in order, and frees its cursor', async () => {
      await seed(1050);
      expect((await gateway('')).body.map(({ id }: Post) => id)).toEqual(ids(1050));
      await until(async () => (await cursors()) === 0);
    });

    test('waits for its reader, blocks nobody meanwhile, and frees its cursor when cancelled', async () => {
      await seed(500);
      const reader = await stalledListing();
      expect((await gateway('', 'POST', { title: 't', body: 'b' })).status).toBe(201);
      expect((await gateway('')).body).toHaveLength(501);
      await until(async () => (await cursors()) === 1);
      await reader.return!();
      await until(async () => (await cursors()) === 0);
    });

    test('frees its cursor while it is stalled, and then goes on with no gap or repeat', async () => {
      await seed(500);
      setIdleMs(50);
      // More than there are connections for cursors.
      const [reader] = await Promise.all(ids(12).map(stalledListing));
      await until(async () => (await cursors()) === 0);
      const seen = [1];
      for await (const { id } of { [Symbol.asyncIterator]: () => reader }) seen.push(id);
      expect(seen).toEqual(ids(500));
    });

    test('is cancelled when its HTTP client leaves', async () => {
      // Far more than the sockets' buffers hold, so it can't finish unread.
      await seed(2500, 20_000);
      const [response] = (await once(get(`${posts.httpUrl}/posts`), 'response')) as [IncomingMessage];
      expect(await cursors()).toBe(1);
      response.destroy();
      await until(async () => (await cursors()) === 0);
    });
  });

  return { gateway, sql, seed, cursors, stalledListing };
}
