// Compares the compact encoding with JSON and two libraries. Run `npm ci` at the root, then here:
// `npm ci --omit=optional && npm start`, which leaves their native add-ons out.
import { deepStrictEqual } from 'node:assert';
import { cpus } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import { Encoder } from 'cbor-x';
import { Encoder as EncoderWithoutEval } from 'cbor-x/index-no-eval';
import { Packr } from 'msgpackr';
import { Packr as PackrWithoutEval } from 'msgpackr/index-no-eval';
import { CompactCodec } from '../../dist/esm/node/compact/compact-codec.js';
import { budgetOf } from '../../dist/esm/protocol/memory/budget.js';
import { samplesOf } from '../support/samples.js';
import { median } from '../support/statistics.js';

const ROUNDS = 15;
const ROUND_MS = 40;
const KINDS = ['small', 'row', 'document'];

const through = (coder) => (value) => coder.decode(coder.encode(value));
/** Their quickest mode, in which the two ends have the same table of shapes. */
const shared = (Coder) => through(new Coder({ structures: [], maxSharedStructures: 256 }));
const compact = CompactCodec.of(budgetOf(2 ** 30));
const json = (value) => JSON.parse(Buffer.from(JSON.stringify(value)).toString());

const candidates = {
  JSON: json,
  compact(value) {
    const message = compact.encode(value, JSON.stringify, 'route', Infinity);
    return typeof message === 'string' ? JSON.parse(message) : compact.decode(message, { maxDepth: 256 }, Infinity);
  },
  'msgpackr, shared shapes, generated code': shared(Packr),
  'msgpackr, shared shapes': shared(PackrWithoutEval),
  'msgpackr, shapes in each message': through(new PackrWithoutEval()),
  'cbor-x, shared shapes, generated code': shared(Encoder),
  'cbor-x, shared shapes': shared(EncoderWithoutEval),
  'cbor-x, shapes in each message': through(new EncoderWithoutEval()),
};

const ODD = {
  undefined: { a: undefined },
  Date: [new Date(0)],
  NaN: [NaN],
  'lone surrogate': ['\ud800'],
  'a key __proto__': JSON.parse('{"__proto__":1}'),
};

function timeOf(roundTrip, values) {
  const start = performance.now();
  let passes = 0;
  for (; performance.now() - start < ROUND_MS; passes++) values.forEach(roundTrip);
  return (performance.now() - start) / passes;
}

const rows = Object.fromEntries(Object.keys(candidates).map((name) => [name, {}]));
for (const roundTrip of Object.values(candidates)) {
  for (const kind of KINDS) deepStrictEqual(samplesOf(kind).map(roundTrip), samplesOf(kind));
}
for (const kind of KINDS) {
  const rounds = Array.from({ length: ROUNDS }, () =>
    Object.values(candidates).map((each) => timeOf(each, samplesOf(kind))),
  );
  Object.values(rows).forEach((row, index) => {
    row[kind] = Number(median(rounds.map((times) => times[index] / times[0])).toFixed(2));
  });
}
for (const [name, roundTrip] of Object.entries(candidates)) {
  const differing = Object.keys(ODD).filter((odd) => !isDeepStrictEqual(roundTrip(ODD[odd]), json(ODD[odd])));
  rows[name]['unlike JSON'] = differing.join(', ');
}
console.log(`Time to encode and decode, as a share of JSON's. Node ${process.version}, ${cpus()[0].model}`);
console.table(rows);
