// A Map, a Set and their like have no enumerable members, so JSON and CBOR write them as `{}`. The check starts from
// the encoded data: other values cost one look at its length, and what a codec does carry is never reported.
import { quote } from '../../frames/quote.js';
import { isObservableLike } from '../flow/source.js';
import { OnceWarning } from '../once-warning.js';
import type { Format } from './codec-registry.js';

const EMPTY_CBOR_MAP = 0xa0;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

const emptiedType = new OnceWarning();

/** Whether a codec has written `{}`. */
export function isEmptyObject(data: Uint8Array | string, { family }: Format): boolean {
  if (data.length === 1) return family === 'cbor' && data[0] === EMPTY_CBOR_MAP;
  return data.length === 2 && (data === '{}' || (data[0] === OPEN_BRACE && data[1] === CLOSE_BRACE));
}

/** Takes a value that was encoded as `{}`, and logs its type once if that has lost its content. */
export function warnIfEmptied(value: unknown, { logger }: Format, route: string | undefined): void {
  if (!logger || typeof value !== 'object' || value === null || 'toJSON' in value) return;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype && !isIterable(value)) return;
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (tag === 'Object' && !isIterable(value) && !isObservableLike(value) && !hasGetters(prototype)) return;
  const type = tag === 'Object' || tag === 'Error' ? value.constructor?.name || tag : tag;
  const where = route ? `on the route ${quote(route)}` : 'in SETUP or in metadata';
  const cure = 'Convert it to an array or a plain object, or give it a toJSON().';
  emptiedType.log(logger, type, `A value of type ${type} was sent as {} ${where}, so its content is lost. ${cure}`);
}

function isIterable(value: object): boolean {
  return Symbol.iterator in value || Symbol.asyncIterator in value;
}

/** A class that keeps its state in private fields shows it through getters. `Object.prototype` is left out. */
function hasGetters(prototype: object | null): boolean {
  const parent = prototype && (Object.getPrototypeOf(prototype) as object | null);
  if (!parent) return false;
  return Object.values(Object.getOwnPropertyDescriptors(prototype)).some(({ get }) => get) || hasGetters(parent);
}
