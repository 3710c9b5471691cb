// cborg reads and writes the items. What they mean is decided here, because its own `decode` has no
// depth limit and refuses the chunked strings and integer keys that Jackson writes, and its own
// `encode` sorts keys and ignores toJSON.
import { endDecoderLoan } from './decoder-loan.js'; // Must come before cborg.
import { encode, Token, Tokenizer, Type, type DecodeOptions, type EncodeOptions } from 'cborg';
import { isBytes } from '../../frames/bytes.js';
import { BoundedCache } from '../bounded-cache.js';
import { tooDeepError, tooLargeError, type Codec, type DecodeContext, UnsendableError } from './codec.js';
import { toSendable } from './values.js';

endDecoderLoan(() => encode('text'));

const TAG_BIGNUM: number = 2;
const TAG_NEGATIVE_BIGNUM: number = 3;
const TAG_DECIMAL: number = 4;
/** Bigfloats, string references and shared values: without the tag, their content would mislead. */
const UNSUPPORTED_TAGS: readonly unknown[] = [5, 25, 29];
const CHUNKED_BYTES: number = 0x5f;
const CHUNKED_TEXT: number = 0x7f;
/** Printing a number takes more than linear time. Jackson's own limit is 1,000 digits. */
const MAX_BIGNUM_BYTES: number = 1024;
const MAX_CACHED_KEY_LENGTH: number = 32;

const DECODE_OPTIONS: DecodeOptions = { allowBigInt: true, strictUtf8: true };
const ENCODE_OPTIONS: EncodeOptions = {
  // Jackson makes a Float of a shorter one, where JSON would give a Double.
  float64: true,
  typeEncoders: { Array: (tokens: Token[]): Token[] => tokens },
};

const NULL: Token = new Token(Type.null, null);
const TRUE: Token = new Token(Type.true, true);
const FALSE: Token = new Token(Type.false, false);
/** A token keeps its UTF-8 form, so a key that is used again is not converted again. */
const keyTokens: BoundedCache<string, Token> = new BoundedCache(1024);

/**
 * Values mean what they would in JSON, except that a `Uint8Array` is a byte string and a `bigint`
 * is an integer. An integer that a number can't hold arrives as a `bigint`, and such a decimal
 * fraction as text (`'12345678901234567891e-2'`), so that no digit is lost.
 *
 * Negative bignums follow RFC 8949, as Jackson 3 does. By default Jackson 2 is off by one in both
 * directions (its `BigInteger` -5 arrives as -6), and nothing in the bytes tells the two apart.
 */
export const cborCodec: Codec = {
  mimeTypes: ['application/cbor', '+cbor'],

  encode(value: unknown): Uint8Array {
    const tokens: Token[] = [];
    if (!writeValue(value, '', tokens, [])) {
      throw new UnsendableError(`Data of type ${typeof value} has no CBOR form.`);
    }
    return encode(tokens, ENCODE_OPTIONS);
  },

  decode(bytes: Uint8Array, { maxDepth, maxDecodedBytes = Infinity, largeIntegers }: DecodeContext): unknown {
    const reader = new ItemReader(bytes);
    const value = readValue(reader, maxDepth, maxDecodedBytes, largeIntegers === 'string');
    if (!reader.done) throw invalid('there are bytes after the value');
    return value;
  },
};

/** Writes nothing, and gives false, for a value that JSON leaves out. */
function writeValue(source: unknown, key: string | number, out: Token[], path: unknown[]): boolean {
  const value = typeof source === 'object' && source !== null ? unwrap(source, key) : source;
  switch (typeof value) {
    case 'string':
      out.push(new Token(Type.string, value));
      return true;
    case 'number':
      if (Number.isSafeInteger(value)) out.push(integerToken(value));
      else out.push(Number.isFinite(value) ? new Token(Type.float, value) : NULL);
      return true;
    case 'boolean':
      out.push(value ? TRUE : FALSE);
      return true;
    case 'bigint':
      writeBigint(value, out);
      return true;
    case 'object':
      if (value === null) out.push(NULL);
      else if (isBytes(value)) out.push(new Token(Type.bytes, value));
      else {
        if (path.includes(source)) {
          throw new UnsendableError(`Data has no CBOR form: "${key}" closes a circular reference.`);
        }
        path.push(source);
        if (Array.isArray(value)) writeArray(value, out, path);
        else writeObject(value as Record<string, unknown>, out, path);
        path.pop();
      }
      return true;
    default:
      return false;
  }
}

function unwrap(value: object, key: string | number): unknown {
  const { toJSON } = value as { toJSON?: unknown };
  // A Buffer has a toJSON, which would make an array of numbers of it.
  if (typeof toJSON === 'function' && !isBytes(value)) return toJSON.call(value, String(key));
  const boxed = value instanceof String || value instanceof Number || value instanceof Boolean;
  return boxed ? value.valueOf() : toSendable(value);
}

function writeArray(items: readonly unknown[], out: Token[], path: unknown[]): void {
  const { length } = items;
  out.push(new Token(Type.array, length));
  for (let index = 0; index < length; index++) {
    if (!writeValue(items[index], index, out, path)) out.push(NULL);
  }
}

function writeObject(members: Record<string, unknown>, out: Token[], path: unknown[]): void {
  const header = new Token(Type.map, 0);
  out.push(header);
  let count = 0;
  for (const key of Object.keys(members)) {
    out.push(keyToken(key));
    if (writeValue(members[key], key, out, path)) count++;
    else out.pop();
  }
  header.value = count;
}

function keyToken(key: string): Token {
  let token = keyTokens.get(key);
  if (token === undefined) {
    token = new Token(Type.string, key);
    if (key.length <= MAX_CACHED_KEY_LENGTH) keyTokens.set(key, token);
  }
  return token;
}

function integerToken(value: number | bigint): Token {
  return new Token(value < 0 ? Type.negint : Type.uint, value);
}

function writeBigint(value: bigint, out: Token[]): void {
  const magnitude = value < 0n ? -1n - value : value;
  if (magnitude < 1n << 64n) {
    out.push(integerToken(value));
    return;
  }
  const bytes: number[] = [];
  for (let rest = magnitude; rest > 0n; rest >>= 8n) bytes.push(Number(rest & 0xffn));
  // Jackson reads the bytes as signed, so a set top bit needs a zero before it.
  if ((bytes.at(-1) ?? 0) > 0x7f) bytes.push(0);
  out.push(
    new Token(Type.tag, value < 0n ? TAG_NEGATIVE_BIGNUM : TAG_BIGNUM),
    new Token(Type.bytes, Uint8Array.from(bytes.reverse())),
  );
}

/** cborg's tokenizer, with chunked strings joined. */
class ItemReader {
  private bytes: Uint8Array;
  private tokenizer: Tokenizer;

  constructor(bytes: Uint8Array) {
    // Byte strings are taken with slice(), which on a Buffer would share memory instead of copying.
    this.bytes = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
    this.tokenizer = new Tokenizer(this.bytes, DECODE_OPTIONS);
  }

  get done(): boolean {
    return this.tokenizer.done();
  }

  next(): Token {
    const at = this.tokenizer.pos();
    const head = this.bytes[at];
    if (head !== CHUNKED_TEXT && head !== CHUNKED_BYTES) return this.tokenizer.next();

    // A tokenizer can't skip a byte, so a new one starts behind it.
    this.bytes = this.bytes.subarray(at + 1);
    this.tokenizer = new Tokenizer(this.bytes, DECODE_OPTIONS);
    return head === CHUNKED_TEXT ? this.joinText() : this.joinBytes();
  }

  private joinText(): Token {
    let text = '';
    this.eachChunk(Type.string, (chunk) => (text += chunk as string));
    return new Token(Type.string, text);
  }

  private joinBytes(): Token {
    // Copied as they come: a list of one-byte chunks would take a hundred times their size.
    let joined = new Uint8Array(0);
    let length = 0;
    this.eachChunk(Type.bytes, (value) => {
      const chunk = value as Uint8Array;
      if (length + chunk.length > joined.length) {
        const grown = new Uint8Array(2 * length + chunk.length);
        grown.set(joined);
        joined = grown;
      }
      joined.set(chunk, length);
      length += chunk.length;
    });
    return new Token(Type.bytes, joined.slice(0, length));
  }

  private eachChunk(type: Type, take: (chunk: unknown) => void): void {
    for (let item = this.tokenizer.next(); item.type !== Type.break; item = this.tokenizer.next()) {
      if (item.type !== type) throw invalid('a chunked string has a chunk of another type');
      take(item.value);
    }
  }
}

interface OpenContainer {
  readonly value: unknown[] | Record<string, unknown>;
  readonly parent: OpenContainer | undefined;
  /** Infinity when a break ends it. Only ever counted down, never allocated. */
  remaining: number;
  key: string | undefined;
}

/** A loop rather than recursion, so that no setting of `maxDepth` can overflow the stack. */
function readValue(reader: ItemReader, maxDepth: number, bytesLeft: number, spellsBigints: boolean): unknown {
  let open: OpenContainer | undefined;
  let depth = 0;
  for (;;) {
    let item = reader.next();
    while (item.type === Type.tag) item = readTagged(reader, item.value);
    const { type } = item;
    let value: unknown = spellsBigints && typeof item.value === 'bigint' ? String(item.value) : item.value;
    bytesLeft -= type === Type.bytes ? 256 : type === Type.array || type === Type.map ? 72 : 16;
    if (bytesLeft < 0) throw tooLargeError();

    if (type === Type.array || type === Type.map) {
      if (depth >= maxDepth) throw tooDeepError(maxDepth);
      const remaining = item.value as number;
      const container = type === Type.array ? [] : {};
      if (remaining > 0) {
        open = { value: container, parent: open, remaining, key: undefined };
        depth++;
        continue;
      }
      value = container;
    } else if (type === Type.break) {
      if (open?.remaining !== Infinity || open.key !== undefined) {
        throw invalid('a break stands where a value must');
      }
      value = open.value;
      open = open.parent;
      depth--;
    }

    while (open !== undefined && put(open, value)) {
      value = open.value;
      open = open.parent;
      depth--;
    }
    if (open === undefined) return value;
  }
}

/** Adds an element, a key or a member, and tells whether that completes the container. */
function put(open: OpenContainer, value: unknown): boolean {
  const { value: container, key } = open;
  if (Array.isArray(container)) {
    container.push(value);
  } else if (key === undefined) {
    if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint') {
      throw invalid('a map key is neither text nor a number');
    }
    open.key = String(value);
    return false;
  } else {
    if (key === '__proto__') {
      // An own member, as JSON.parse makes it; assigning would replace the prototype.
      const member = { value, writable: true, enumerable: true, configurable: true };
      Object.defineProperty(container, key, member);
    } else {
      container[key] = value;
    }
    open.key = undefined;
  }
  return --open.remaining === 0;
}

/** A tag that only describes its content, such as a date or a URI, gives that content. */
function readTagged(reader: ItemReader, tag: unknown): Token {
  if (tag === TAG_BIGNUM || tag === TAG_NEGATIVE_BIGNUM) {
    return integerToken(readBignum(reader, tag));
  }
  if (tag === TAG_DECIMAL) return readDecimal(reader);
  if (UNSUPPORTED_TAGS.includes(tag)) throw invalid(`tag ${String(tag)} is not supported`);
  const content = reader.next();
  if (content.type === Type.break) throw invalid('a tag has no content');
  return content;
}

function readBignum(reader: ItemReader, tag: unknown): number | bigint {
  const item = reader.next();
  if (item.type !== Type.bytes) throw invalid('a bignum is not a byte string');
  const bytes = item.value as Uint8Array;
  if (bytes.length > MAX_BIGNUM_BYTES) throw invalid(`a bignum is over ${MAX_BIGNUM_BYTES} bytes`);
  let hex = '0x0';
  for (const byte of bytes) hex += byte.toString(16).padStart(2, '0');
  const value = tag === TAG_BIGNUM ? BigInt(hex) : -1n - BigInt(hex);
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function readDecimal(reader: ItemReader): Token {
  const notAPair = 'a decimal fraction is not a pair of integers';
  const readInteger = (): string => {
    const item = reader.next();
    const value: unknown = item.value;
    if (item.type === Type.uint || item.type === Type.negint) return String(value);
    if (item.type === Type.tag && (value === TAG_BIGNUM || value === TAG_NEGATIVE_BIGNUM)) {
      return String(readBignum(reader, value));
    }
    throw invalid(notAPair);
  };

  const pair = reader.next();
  if (pair.type !== Type.array || (pair.value !== 2 && pair.value !== Infinity)) {
    throw invalid(notAPair);
  }
  const exponent = readInteger();
  const mantissa = readInteger();
  if (pair.value === Infinity && reader.next().type !== Type.break) throw invalid(notAPair);

  const text = `${mantissa}e${exponent}`;
  const number = Number(text);
  const keepsDigits = significantDigits(number.toExponential()) === significantDigits(mantissa);
  return keepsDigits ? new Token(Type.float, number) : new Token(Type.string, text);
}

function significantDigits(number: string): string {
  const digits = number.replace(/e.*|[-.]/g, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end);
}

/** Worded as cborg words the errors that it finds itself. */
function invalid(reason: string): Error {
  return new Error(`CBOR decode error: ${reason}`);
}
