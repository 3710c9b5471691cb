import { type ArgumentMetadata, type PipeTransform, type Type, ValidationPipe } from '@nestjs/common';
import { concatMap } from 'rxjs';
import type { Inbound } from '../messaging/flow/inbound.js';
import { isObservableLike, isSource, type Source } from '../messaging/flow/source.js';
import { hasBrand } from '../protocol/errors.js';

const BRAND = Symbol.for('nestjs-rsocket.EachItemPipe');

/**
 * Says what a channel's items are, which TypeScript's metadata can't, so that the application's pipes validate each as
 * that. An item that fails ends the reading with the pipe's error.
 *
 * @example `@Payload(new EachItemPipe(PostDto)) posts: Inbound<PostDto>`
 */
export class EachItemPipe implements PipeTransform<Inbound<unknown>, Inbound<unknown>> {
  /** @internal */
  readonly type: Type;
  /** @internal */
  readonly hasOwnPipes: boolean;
  readonly #pipes: PipeTransform[];

  /** @param pipes They run after the application's. Default: its `ValidationPipe` transforms, or else one of this pipe's own. */
  constructor(type: Type, ...pipes: PipeTransform[]) {
    this.type = type;
    this.hasOwnPipes = pipes.length > 0;
    this.#pipes = this.hasOwnPipes ? pipes : [new ValidationPipe({ transform: true })];
  }

  /** @internal */
  get [BRAND](): true {
    return true;
  }

  transform(items: Inbound<unknown>, metadata: ArgumentMetadata): Inbound<unknown> {
    if (!isSource(items)) throw new TypeError('EachItemPipe is for the payload of a @ChannelPattern.');
    return pipeItems(items, this.#pipes, { ...metadata, metatype: this.type }) as Inbound<unknown>;
  }
}

export function isEachItemPipe(pipe: unknown): pipe is EachItemPipe {
  return hasBrand(pipe, BRAND);
}

/** The stream keeps its kind. It is an `Inbound` unless an earlier pipe has made something else of that. */
export function pipeItems(items: Source<unknown>, pipes: PipeTransform[], metadata: ArgumentMetadata): Source<unknown> {
  const change = async (item: unknown): Promise<unknown> => {
    for (const pipe of pipes) item = await pipe.transform(item, metadata);
    return item;
  };
  if ('mapItems' in items) return (items as Inbound<unknown>).mapItems(change);
  if (isObservableLike(items)) return items.pipe(concatMap(change));
  return (async function* () {
    for await (const item of items) yield change(item);
  })();
}
