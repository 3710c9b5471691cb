import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterTest } from '../support/cleanup.js';

/** A free path for a Unix socket, in a folder that is removed after the test. */
export function socketPath() {
  const folder = mkdtempSync(join(tmpdir(), 'rsocket-'));
  afterTest(() => rmSync(folder, { recursive: true }));
  return join(folder, 'socket');
}
