import { toHex } from '../frames/bytes.js';

const ID_BYTES = 16;

/** React Native has none. */
function hasCrypto(): boolean {
  return typeof globalThis.crypto?.getRandomValues === 'function';
}

/** 128 bits, unguessable where there is `crypto`. `randomUUID` is missing on pages that are not served over HTTPS. */
export function randomId(): string {
  const bytes = new Uint8Array(ID_BYTES);
  return toHex(hasCrypto() ? crypto.getRandomValues(bytes) : bytes.map(() => Math.random() * 256));
}

/** Whoever guesses a resume token takes over its session, so `Math.random` won't do. */
export function randomToken(): string {
  if (hasCrypto()) return randomId();
  throw new Error('Option resume needs crypto.getRandomValues. Add a polyfill for it, or give resume.token.');
}
