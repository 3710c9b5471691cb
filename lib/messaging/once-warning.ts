import type { Settings } from '../protocol/settings.js';

/** Keys may come from data, such as an object that is passed as options by mistake. */
const MAX_KEYS = 32;

/**
 * Warns of one kind of slip, once for each client or server and each key.
 *
 * These slips can't be errors, since programs that make them have to keep working.
 */
export class OnceWarning {
  /** Each client and server has a logger of its own. */
  private readonly keysByLogger = new WeakMap<object, Set<string>>();

  log(logger: Settings['logger'], key: string, message: string): void {
    const keys = this.keysByLogger.get(logger) ?? new Set();
    if (keys.has(key) || keys.size === MAX_KEYS) return;
    this.keysByLogger.set(logger, keys.add(key));
    logger.warnNow(message);
  }
}
