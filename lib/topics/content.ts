import { isBytes } from '../frames/bytes.js';
import { toSendable } from '../messaging/codecs/values.js';
import type { Content } from './store.js';

/** Throws if the value can't be stored, or not without showing what its class hides. */
export function toContent(given: unknown): Content {
  const value = toSendable(given);
  if (isBytes(value)) return new Uint8Array(value);
  const json = JSON.stringify(value, refuseInstances) as string | undefined;
  if (json === undefined) throw new TypeError(`A value of type ${typeof value} can't be published.`);
  return json;
}

/** A copy of its own for each caller. */
export function toValue(content: Content): unknown {
  return typeof content === 'string' ? JSON.parse(content) : Buffer.from(content);
}

/** A serializer acts on classes, and a stored value has none. A class with `toJSON` has said what may be shown of it. */
function refuseInstances(_key: string, json: unknown): unknown {
  if (!isInstance(json) || typeof (json as { toJSON?: unknown }).toJSON === 'function') return json;
  throw new TypeError(
    `An instance of ${(json as object).constructor?.name || 'a class'} can't be published: it would be stored with ` +
      "all of its members, where @Exclude() can't act on them. Publish plain data, or give the class a toJSON().",
  );
}

function isInstance(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || Array.isArray(value) || isBytes(value)) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype !== null && Object.getPrototypeOf(prototype) !== null;
}
