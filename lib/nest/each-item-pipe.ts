import { type ArgumentMetadata, type PipeTransform, type Type, ValidationPipe } from '@nestjs/common';
import type { Inbound } from '../messaging/flow/inbound.js';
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
    if (typeof items?.mapItems !== 'function')
      throw new TypeError('EachItemPipe is for the payload of a @ChannelPattern.');
    return pipeItems(items, this.#pipes, { ...metadata, metatype: this.type });
  }
}

export function isEachItemPipe(pipe: unknown): pipe is EachItemPipe {
  return hasBrand(pipe, BRAND);
}

export function pipeItems(
  items: Inbound<unknown>,
  pipes: PipeTransform[],
  metadata: ArgumentMetadata,
): Inbound<unknown> {
  return items.mapItems(async (item) => {
    for (const pipe of pipes) item = await pipe.transform(item, metadata);
    return item;
  });
}
