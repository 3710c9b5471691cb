import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { call } from '../samples/http.js';
import { startCluster } from '../samples/postgres-cluster.js';
import { postsBehaviour } from '../samples/posts-behaviour.js';
import { runScript, START_TIMEOUT_MS } from '../samples/script.js';
import { afterTest } from '../support/cleanup.js';
import { failureOf, until } from '../support/waiting.js';

const OTHERS = `FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()`;
const LISTINGS = `${OTHERS} AND state <> 'idle' AND query LIKE '%ILIKE%'`;

let cluster: Awaited<ReturnType<typeof startCluster>>;
beforeAll(async () => void (cluster = await startCluster()));
afterAll(() => cluster?.stop());

describe('the posts sample on PostgreSQL', () => {
  const { gateway, sql, seed, cursors, stalledListing } = postsBehaviour(() => cluster.url, `SELECT pid ${LISTINGS}`);

  test('queries go on while every connection for cursors is taken', async () => {
    await seed(500);
    await Promise.all(Array.from({ length: 10 }, stalledListing));
    expect(await cursors()).toBe(10);
    expect((await gateway('/7')).status).toBe(200);
  });

  test('a listing whose connection breaks fails, and the next one works', async () => {
    await seed(500);
    const reader = await stalledListing();
    await sql(`SELECT pg_terminate_backend(pid) ${LISTINGS}`);
    await until(async () => (await cursors()) === 0);
    const readToEnd = async () => {
      while (!(await reader.next()).done);
    };
    expect(await failureOf(readToEnd())).toMatchObject({ message: 'Internal server error' });
    expect((await gateway('')).body).toHaveLength(500);
  });

  test(
    'npm run start:posts uses DATABASE_URL, and does not print it',
    async () => {
      const posts = await runScript('start:posts', { DATABASE_URL: cluster.url });
      afterTest(posts.kill);
      await call(`${posts.url}/posts`, 'POST', { title: 'Kept', body: 'on disk' });
      await posts.pressCtrlC();
      expect(await sql('SELECT title FROM posts')).toEqual([{ title: 'Kept' }]);
      expect(posts.output()).toContain('Stopped.');
      expect(posts.output()).not.toContain(new URL(cluster.url).password);
    },
    START_TIMEOUT_MS,
  );
});
