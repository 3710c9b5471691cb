import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { messageOf } from '../../protocol/errors.js';
import { type Address, type Layout, nameOf, OWN_WAYS, reachable, singleLayout, type Topology } from './layout.js';

const DEFAULT_PORT = 26_379;
/** Each Sentinel has this head start on the next. */
const HEAD_START_MS = 250;
const ANSWER_MS = 3000;

interface Answer {
  readonly from: Address;
  readonly master: Address;
  readonly others: Address[];
}

/** Asks Sentinels for the master, and remembers the other Sentinels that they name. */
export class SentinelTopology implements Topology {
  readonly keyPrefix: string;
  /** After a planned failover the old master goes on taking items, which are then lost, so this is short. */
  readonly pollMs = 800;
  private readonly given: Address[];
  /** The one that answered last comes first, so that Sentinels which disagree don't move the store back and forth. */
  private known: Address[];

  constructor(private readonly client: Redis) {
    const { keyPrefix = '', sentinels } = client.options;
    this.keyPrefix = keyPrefix;
    this.known = this.given = sentinels!.map(({ host = 'localhost', port = DEFAULT_PORT }) => ({ host, port }));
  }

  async lookUp(signal: AbortSignal): Promise<Layout> {
    const { client, known } = this;
    const round = new AbortController();
    setMaxListeners(2 * known.length, round.signal);
    const stop = (): void => round.abort();
    signal.addEventListener('abort', stop);
    try {
      const answers = known.map((sentinel, n) => this.ask(sentinel, n * HEAD_START_MS, round.signal));
      const { from, master, others } = await Promise.any(answers);
      this.known = [...new Map([from, ...others, ...this.given].map((each) => [nameOf(each), each])).values()];
      const tls = client.options.enableTLSForSentinelMode ? client.options.tls : undefined;
      const dial = (): Redis => client.duplicate({ ...OWN_WAYS, ...master, sentinels: undefined, tls });
      return singleLayout({ name: nameOf(master), dial });
    } catch (cause) {
      throw new Error(`No Sentinel has named the master. ${messageOf((cause as AggregateError).errors[0])}`, { cause });
    } finally {
      signal.removeEventListener('abort', stop);
      stop();
    }
  }

  private async ask(from: Address, delayMs: number, signal: AbortSignal): Promise<Answer> {
    const { name = '', natMap, updateSentinels, family, protocol, ...options } = this.client.options;
    await sleep(delayMs, undefined, { signal });
    const credentials = { username: options.sentinelUsername, password: options.sentinelPassword };
    const sentinel = new Redis({ ...OWN_WAYS, ...from, ...credentials, tls: options.sentinelTLS, family, protocol });
    let failure: unknown;
    sentinel.on('error', (error: unknown) => (failure ??= error));

    async function question(): Promise<Answer> {
      await sentinel.connect();
      const master = (await sentinel.call('sentinel', 'get-master-addr-by-name', name)) as [string, string] | null;
      if (!master) throw new Error(`The Sentinel knows no master called ${name}.`);
      const rows = updateSentinels ? ((await sentinel.call('sentinel', 'sentinels', name)) as string[][]) : [];
      const at = (host: string, port: string): Address => reachable({ host, port: Number(port) }, natMap);
      const others = rows.map((row) => at(row[row.indexOf('ip') + 1], row[row.indexOf('port') + 1]));
      return { from, master: at(...master), others };
    }
    const silence = sleep(ANSWER_MS, undefined, { signal }).then(() => Promise.reject(new Error('It did not answer.')));
    try {
      return await Promise.race([question(), silence]);
    } catch (cause) {
      throw failure ?? cause;
    } finally {
      sentinel.disconnect();
    }
  }
}
