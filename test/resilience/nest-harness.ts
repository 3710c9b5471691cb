import { afterTest } from '../support/cleanup.js';
import { startService } from './service.js';

export * from './harness.js';

/** The service, closed after the test. */
export async function service(options: Parameters<typeof startService>[0] = {}) {
  const started = await startService({ gracePeriodMs: 100, ...options });
  afterTest(() => started.app.close());
  return started;
}
