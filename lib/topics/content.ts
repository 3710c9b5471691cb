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

/** A serializer acts on classes, and a stored value has none. A `toJSON` that gives text, as a Date's does, has no members. */
function refuseInstances(this: Record<string, unknown>, key: string, json: unknown): unknown {
  if (typeof json !== 'object' || json === null) return json;
  const instance = [this[key], json].find(isInstance) as object | undefined;
  if (!instance) return json;
  throw new TypeError(
    `An instance of ${instance.constructor?.name || 'a class'} can't be published: it would be stored with all of ` +
      "its members, where @Exclude() can't act on them. Publish plain data, such as instanceToPlain(value).",
  );
}

function isInstance(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || Array.isArray(value) || isBytes(value)) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype !== null && Object.getPrototypeOf(prototype) !== null;
}
