import { promises as dns } from 'node:dns';
import { isIP } from 'node:net';
import { Observable, type OperatorFunction, type Subscription } from 'rxjs';
import { type Address, formatAddress } from '../transport/address.js';

export interface DnsResolver {
  resolve4(name: string): Promise<string[]>;
  resolve6(name: string): Promise<string[]>;
  resolveSrv(name: string): Promise<{ name: string; port: number; priority: number }[]>;
}

export interface DnsOptions {
  /** `'address'` is A and AAAA. With `'srv'` the records give the ports, and the best priority alone is used. Default: `'address'`. */
  records?: 'address' | 'srv';
  /** The time between look-ups. Keep it below `limits.maxWaitMs`, so that calls outwait a move. Default: 5,000. */
  refreshMs?: number;
  /** Such as a `dns.promises.Resolver` with servers of its own. Default: the system's, with its search domains. */
  resolver?: DnsResolver;
}

const RETRY_MS = 1000;

type Listing = Address[] | Error;

/** Turns each list of names into the addresses behind them, again and again. An Error leaves the list as it was. */
export function followDns(options: DnsOptions): OperatorFunction<Listing, Listing> {
  if (options.records === 'srv' && options.resolver && typeof options.resolver.resolveSrv !== 'function') {
    throw new TypeError("Option dns.resolver needs the method resolveSrv for records: 'srv'.");
  }
  return (lists) =>
    new Observable((subscriber) => {
      let known = new Map<string, Address[]>();
      let watching: Subscription | undefined;
      const onList = (list: Listing): void => {
        if (!Array.isArray(list)) return subscriber.next(list);
        watching?.unsubscribe();
        known = new Map(list.map(formatAddress).map((name) => [name, known.get(name) ?? []]));
        watching = watch(list, known, options).subscribe((listing) => subscriber.next(listing));
      };
      subscriber.add(lists.subscribe({ next: onList, error: (error: Error) => subscriber.next(error) }));
      return () => watching?.unsubscribe();
    });
}

/** A name that fails keeps the addresses that it had. */
function watch(names: readonly Address[], known: Map<string, Address[]>, options: DnsOptions): Observable<Listing> {
  const { refreshMs = 5000 } = options;
  return new Observable((subscriber) => {
    let timer: NodeJS.Timeout | undefined;
    async function refresh(): Promise<void> {
      const results = await Promise.allSettled(
        names.map(async (name) =>
          known.set(formatAddress(name), await resolve(name, options, known.get(formatAddress(name))!.length > 0)),
        ),
      );
      const failures = results.filter((result) => result.status === 'rejected');
      if (subscriber.closed) return;
      timer = setTimeout(() => void refresh(), failures.length > 0 ? Math.min(RETRY_MS, refreshMs) : refreshMs).unref();
      subscriber.next([...known.values()].flat());
      for (const { reason } of failures) subscriber.next(reason as Error);
    }
    void refresh();
    return () => clearTimeout(timer);
  });
}

/** @param hasKnown Whether there is an earlier list to keep. Without one, part of an answer is better than none. */
async function resolve(address: Address, { records, resolver }: DnsOptions, hasKnown: boolean): Promise<Address[]> {
  if (address.scheme === 'unix' || isIP(address.host)) return [address];
  // The certificate must be for the name that was asked for: whoever forges an answer chooses the names in it.
  const serverName = address.host.replace(/^(_[^.]*\.)+/, '');
  const at = async (name: string, port: number): Promise<Address[]> =>
    (await lookUp(name, resolver, hasKnown)).map((host) => ({ ...address, host, port, serverName }));
  if (records !== 'srv') return at(address.host, address.port);
  // A record without a name says that the service is not offered.
  const services = (await (resolver ?? dns).resolveSrv(address.host)).filter(({ name }) => name && name !== '.');
  const best = Math.min(...services.map(({ priority }) => priority));
  return anyOf(
    services.filter(({ priority }) => priority === best).map(({ name, port }) => at(name, port)),
    hasKnown,
  );
}

async function lookUp(name: string, resolver: DnsResolver | undefined, hasKnown: boolean): Promise<string[]> {
  if (isIP(name)) return [name];
  if (resolver) return anyOf([resolver.resolve4(name), resolver.resolve6(name)], hasKnown);
  return (await dns.lookup(name, { all: true })).map(({ address }) => address);
}

/** All that was found. A name or a record that does not exist is an answer; any other failure leaves the list in doubt. */
async function anyOf<T>(lookups: Promise<T[]>[], hasKnown: boolean): Promise<T[]> {
  const results = await Promise.allSettled(lookups);
  const found = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  const errors = results.flatMap((result) =>
    result.status === 'rejected' ? [result.reason as NodeJS.ErrnoException] : [],
  );
  const doubt = errors.find(({ code }) => code !== dns.NOTFOUND && code !== dns.NODATA);
  if (found.length > 0 && !(doubt && hasKnown)) return found;
  throw doubt ?? errors[0] ?? new Error('DNS gave no records.');
}
