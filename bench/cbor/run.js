// Compares CBOR libraries, and the codec built on one of them. Run `npm ci` at the root, then here:
// `npm ci --ignore-scripts && npm start`.
import { deepStrictEqual } from 'node:assert';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

const ROUNDS = 7;
const ROUND_MS = 60;

// Each is bundled for browsers, which proves that it can be, and leaves native add-ons out.
const candidates = {
  cborCodec: `import { cborCodec } from '../../lib/messaging/codecs/cbor-codec.ts';
    export const encode = cborCodec.encode;
    export const decode = (bytes) => cborCodec.decode(bytes, { maxDepth: 256 });`,
  cborg: `export { encode, decode } from 'cborg';`,
  'cbor-x (no eval)': `import { Encoder } from 'cbor-x/index-no-eval';
    const coder = new Encoder({ useRecords: false, tagUint8Array: false });
    export const encode = (value) => coder.encode(value);
    export const decode = (bytes) => coder.decode(bytes);`,
  cbor2: `export { encode, decode } from 'cbor2';`,
  'tiny-cbor': `import { encodeCBOR, decodeCBOR } from '@levischuck/tiny-cbor';
    const toMaps = (v) => Array.isArray(v) ? v.map(toMaps) : v && typeof v === 'object'
      ? new Map(Object.entries(v).map(([key, item]) => [key, toMaps(item)])) : v;
    const toObjects = (v) => Array.isArray(v) ? v.map(toObjects) : v instanceof Map
      ? Object.fromEntries([...v].map(([key, item]) => [key, toObjects(item)])) : v;
    export const encode = (value) => encodeCBOR(toMaps(value));
    export const decode = (bytes) => toObjects(decodeCBOR(bytes));`,
};

const post = (id) => ({
  id,
  title: `Post number ${id}`,
  score: id + 0.1,
  draft: false,
  tags: ['nest', 'rsocket'],
  author: { name: 'Zoë', karma: 1234 },
});
const samples = { '1 post': post(1), '100 posts': Array.from({ length: 100 }, (_, id) => post(id)) };

const jacksonForms = [
  ['indefinite map', 'bf616101ff', { a: 1 }],
  ['chunked text', '7f61616162ff', 'ab'],
  ['integer key', 'a1016178', { 1: 'x' }],
  ['bignum', 'c24a00800000000000000000', 2n ** 71n],
  ['decimal', 'c482211907cf', 19.99],
];

async function bundle(contents) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) },
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    write: false,
  });
  const code = Buffer.from(outputFiles[0].contents);
  const coder = await import(`data:text/javascript;base64,${code.toString('base64')}`);
  return { coder, gzipBytes: gzipSync(code).length };
}

function medianMicroseconds(run) {
  const rounds = Array.from({ length: ROUNDS }, () => {
    const start = performance.now();
    let calls = 0;
    for (; performance.now() - start < ROUND_MS; calls += 10) {
      for (let call = 0; call < 10; call++) run();
    }
    return ((performance.now() - start) * 1000) / calls;
  });
  return Number(rounds.sort((a, b) => a - b)[ROUNDS >> 1].toPrecision(3));
}

function reads(coder, hex, expected) {
  try {
    return isDeepStrictEqual(coder.decode(Uint8Array.from(Buffer.from(hex, 'hex'))), expected);
  } catch {
    return false;
  }
}

const rows = {};
for (const [name, source] of Object.entries(candidates)) {
  const { coder, gzipBytes } = await bundle(source);
  const row = (rows[name] = { gzipBytes });
  for (const [label, value] of Object.entries(samples)) {
    const bytes = Uint8Array.from(coder.encode(value));
    deepStrictEqual(coder.decode(bytes), value);
    row[`encode ${label}`] = medianMicroseconds(() => coder.encode(value));
    row[`decode ${label}`] = medianMicroseconds(() => coder.decode(bytes));
  }
  row['not read by default'] = jacksonForms
    .filter(([, hex, expected]) => !reads(coder, hex, expected))
    .map(([form]) => form)
    .join(', ');
}
console.log(`Median microseconds a call. Node ${process.version}, ${cpus()[0].model}`);
console.table(rows);
