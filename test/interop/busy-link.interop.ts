import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from '@jest/globals';
import { plainServer, proxyTo } from '../resilience/harness.js';
import { build, BUILD_TIMEOUT_MS, folderOf } from './harness/build.js';
import { PEERS } from './harness/peers.js';

const REPLY_BYTES = 512 * 1024;

beforeAll(() => build(PEERS.js1), BUILD_TIMEOUT_MS);

// rsocket-js counts only KEEPALIVE frames as signs of life.
test('rsocket-js gets its echoes in time behind 96 large replies at 8 MiB/s', async () => {
  const server = await plainServer('', {}, { requestResponse: () => ({ data: Buffer.alloc(REPLY_BYTES) }) });
  const proxy = await proxyTo(server.url);
  proxy.bytesPerSecond = 8 * 1024 * 1024;
  const run = promisify(execFile)(process.execPath, ['slow-reader.js', proxy.url, '96'], { cwd: folderOf(PEERS.js1) });
  expect(Number((await run).stdout)).toBe(96 * REPLY_BYTES);
}, 60_000);
