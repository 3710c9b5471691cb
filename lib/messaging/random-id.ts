import { toHex } from '../frames/bytes.js';

/** 128 unguessable bits. `randomUUID` is missing on pages that are not served over HTTPS. */
export function randomId(): string {
  return toHex(crypto.getRandomValues(new Uint8Array(16)));
}
