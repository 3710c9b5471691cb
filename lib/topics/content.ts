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

/** A serializer acts on classes, and a stored value has none. It is given what a `toJSON` has made. */
function refuseInstances(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return value;
  throw new TypeError(
    `An instance of ${prototype.constructor?.name || 'a class'} can't be published: it would be stored with all of ` +
      "its members, where @Exclude() can't act on them. Publish plain data, such as instanceToPlain(value).",
  );
}
