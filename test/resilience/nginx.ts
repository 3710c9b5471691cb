import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterTest } from '../support/cleanup.js';
import { until } from '../support/waiting.js';

const INSTALL = 'Install it with: apt-get install nginx libnginx-mod-stream';
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };

/** The line that loads the stream module, unless it is built in. Throws if nginx or the module is missing. */
function streamModule() {
  const { error, stderr } = spawnSync('nginx', ['-V'], { env, encoding: 'utf8' });
  if (error) throw new Error(`nginx was not found. ${INSTALL}`);
  if (/--with-stream(\s|$)/.test(stderr)) return '';
  const path = join(/--modules-path=(\S+)/.exec(stderr)?.[1] ?? '/usr/lib/nginx/modules', 'ngx_stream_module.so');
  if (!existsSync(path)) throw new Error(`nginx has no stream module. ${INSTALL}`);
  return `load_module ${path};`;
}

/** Runs nginx until the test ends, in a folder of its own that holds `files`. */
export async function startNginx(blocks: { stream?: string; http?: string }, files: Record<string, string> = {}) {
  const loadModule = streamModule();
  const folder = await mkdtemp(join(tmpdir(), 'nginx-'));
  afterTest(() => rm(folder, { recursive: true }));
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const config = `
    ${loadModule}
    daemon off;
    pid nginx.pid;
    worker_shutdown_timeout 100ms;
    events {}
    stream { ${blocks.stream ?? ''} }
    http { access_log off; ${temporary.join(' ')} ${blocks.http ?? ''} }`;
  for (const [name, text] of Object.entries({ ...files, 'nginx.conf': config })) {
    await writeFile(join(folder, name), text);
  }
  const args = ['-p', folder, '-c', join(folder, 'nginx.conf'), '-e', 'stderr'];
  const child = spawn('nginx', args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'close');
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  afterTest(() => (child.kill(), exited));
  // The file is written once the ports are bound.
  await until(() => child.exitCode !== null || existsSync(join(folder, 'nginx.pid')));
  if (child.exitCode !== null) throw new Error(`nginx did not start: ${log}`);
  return {
    /** Replaces the workers. The old ones drop their connections after 100 ms. */
    reload: () => void child.kill('SIGHUP'),
  };
}
