import { type ArgumentMetadata, type PipeTransform, type Type, ValidationPipe } from '@nestjs/common';
import type { Inbound } from '../messaging/inbound.js';

/**
 * Runs pipes on each item of a channel, in order, as the handler reads it. An item that fails ends the reading with the
 * pipe's error.
 *
 * @example `@Payload(new EachItemPipe(PostDto)) posts: Inbound<PostDto>`
 */
export class EachItemPipe implements PipeTransform<Inbound<unknown>, Inbound<unknown>> {
  readonly #type: Type;
  readonly #pipes: PipeTransform[];

  /** @param pipes Default: a `ValidationPipe` that transforms. */
  constructor(type: Type, ...pipes: PipeTransform[]) {
    this.#type = type;
    this.#pipes = pipes.length > 0 ? pipes : [new ValidationPipe({ transform: true })];
  }

  transform(items: Inbound<unknown>, metadata: ArgumentMetadata): Inbound<unknown> {
    if (typeof items?.mapItems !== 'function')
      throw new TypeError('EachItemPipe is for the payload of a @ChannelPattern.');
    const itemMetadata = { ...metadata, metatype: this.#type };
    return items.mapItems(async (item) => {
      for (const pipe of this.#pipes) item = await pipe.transform(item, itemMetadata);
      return item;
    });
  }
}
