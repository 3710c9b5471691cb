// cborg makes TextDecoders as it loads, one of them `fatal`. React Native's bundler loads it whether or not CBOR is
// used, so where the platform has no such class, importing this module lends one until `endDecoderLoan`.
import { decodeUtf8, decodeUtf8Strict, hasStandardDecoder } from '../../frames/utf8.js';

class LentDecoder {
  readonly decode: (bytes: Uint8Array) => string;

  constructor(_label?: string, options?: { fatal?: boolean }) {
    this.decode = options?.fatal ? decodeUtf8Strict : decodeUtf8;
  }
}

const NAME = 'TextDecoder';
const original = Object.getOwnPropertyDescriptor(globalThis, NAME);
if (!hasStandardDecoder) Reflect.defineProperty(globalThis, NAME, { value: LentDecoder, configurable: true });

/** @param useText Has the borrower handle some text: Metro puts off loading each of its modules until it is used. */
export function endDecoderLoan(useText: () => unknown): void {
  if (hasStandardDecoder) return;
  useText();
  if (original) Reflect.defineProperty(globalThis, NAME, original);
  else Reflect.deleteProperty(globalThis, NAME);
}
