import { isObservable, map, type Observable, of } from 'rxjs';
import { type Address, parseAddress } from '../../transport/address.js';
import { aString, type Check, listOf, must } from '../options/check.js';

/** One URL, several to balance over, or a list that changes. */
export type Urls = string | readonly string[] | Observable<readonly string[]>;

export const someUrls: Check = (value, path) => {
  if (isObservable(value) || typeof value === 'string') return;
  must(
    'the text of a URL, a list of at least one, or an Observable of lists',
    (list) => Array.isArray(list) && list.length > 0,
  )(value, path);
  listOf(aString)(value, path);
};

/** A wrong URL throws at once if the list is fixed. In a list that changes, it is an Error in that list's place. */
export function addressesOf(urls: Urls, parseAll: (urls: string[]) => Address[]): Observable<Address[] | Error> {
  const parse = (list: string | readonly string[]): Address[] => parseAll([list].flat());
  if (!isObservable(urls)) return of(parse(urls));
  return urls.pipe(
    map((list) => {
      try {
        return parse(list);
      } catch (error) {
        return error as Error;
      }
    }),
  );
}

/** The address that every call goes to, if the option names just one. */
export function soleAddress(urls: Urls): Address | undefined {
  const list = isObservable(urls) ? [] : [urls].flat();
  return list.length === 1 ? parseAddress(list[0]) : undefined;
}
