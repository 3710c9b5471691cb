import type { DecodeContext } from '../../messaging/codecs/codec.js';
import type { MemoryBudget } from '../../protocol/memory/budget.js';
import { Decoder } from './decoder.js';
import { Encoder, type Stringify } from './encoder.js';
import { JsonTranscoder } from './json-transcoder.js';
import { ReceivedShapes } from './received-shapes.js';
import { RouteFitness } from './route-fitness.js';
import { SentShapes } from './sent-shapes.js';

const codecs = new WeakMap<MemoryBudget, CompactCodec>();

/** The compact encoding with its tables. Each message stands alone, so all ends with one budget share them. */
export class CompactCodec {
  private readonly encoder: Encoder;
  private readonly decoder: Decoder;
  private readonly transcoder: JsonTranscoder;
  private readonly fitness = new RouteFitness();

  private constructor(budget: MemoryBudget) {
    this.encoder = new Encoder(new SentShapes(budget));
    const received = new ReceivedShapes(budget);
    this.decoder = new Decoder(received);
    this.transcoder = new JsonTranscoder(received);
  }

  static of(budget: MemoryBudget): CompactCodec {
    if (!codecs.has(budget)) codecs.set(budget, new CompactCodec(budget));
    return codecs.get(budget)!;
  }

  /**
   * A compact message, or else the JSON that `stringify` gives.
   * @param maxJsonBytes A value that may be longer goes as JSON, so that the receiver's limit judges it as it would have.
   */
  encode(value: object, stringify: Stringify, route: string, maxJsonBytes: number): Uint8Array | string | undefined {
    const { encoder, fitness } = this;
    const slot = fitness.slotOf(route);
    if (encoder.isBusy || fitness.skip(slot)) return stringify(value);
    const message = encoder.encode(value, stringify);
    const isTooLong = typeof message === 'object' && encoder.mostJsonBytes > maxJsonBytes;
    fitness.onEncoded(slot, message?.length ?? 0, encoder.wasWasted || isTooLong);
    return isTooLong ? this.toJson(message, { maxDepth: Infinity }, Infinity) : message;
  }

  decode(message: Uint8Array, context: DecodeContext, maxJsonBytes: number): unknown {
    return this.decoder.decode(message, context, maxJsonBytes);
  }

  toJson(message: Uint8Array, context: DecodeContext, maxJsonBytes: number): Uint8Array {
    return this.transcoder.transcode(message, context, maxJsonBytes);
  }
}
