import { type ArgumentMetadata, type PipeTransform, ValidationPipe } from '@nestjs/common';
import { RpcParamtype } from '@nestjs/microservices/enums/rpc-paramtype.enum.js';
import type { Inbound } from '../messaging/flow/inbound.js';
import { isSource, type Source } from '../messaging/flow/source.js';
import { type EachItemPipe, isEachItemPipe, pipeItems } from './each-item-pipe.js';
import { type ContextCreator, derive } from './nest-internals.js';

/** Nest's way to apply a handler's pipes, changed so that those of a channel's payload run on each item. */
export function withItemPipes(nests: ContextCreator): ContextCreator['createPipesFn'] {
  return (shared, parameters) => {
    const payload = parameters.find(({ type, data }) => type === RpcParamtype.PAYLOAD && !data);
    if (!payload) return nests.createPipesFn(shared, parameters);
    const applyOthers = nests.createPipesFn(
      shared,
      parameters.filter((parameter) => parameter !== payload),
    );
    const all = [...shared, ...payload.pipes];
    const each = all.find(isEachItemPipe);
    const pipes = each ? joinValidation(all, each) : all;
    const metadata = {
      type: 'body',
      data: undefined,
      metatype: each?.type ?? Object,
      schema: payload.schema,
    } as ArgumentMetadata;
    return async (values, ...args) => {
      await applyOthers?.(values, ...args);
      values[payload.index] = await applyToChannel(args[0] as Inbound<unknown>, pipes, metadata);
    };
  };
}

/** An `EachItemPipe` without pipes of its own validates and transforms. The application's `ValidationPipe` does it instead. */
function joinValidation(pipes: PipeTransform[], each: EachItemPipe): PipeTransform[] {
  const validation = pipes.filter((pipe) => pipe instanceof ValidationPipe).at(-1);
  if (!validation || each.hasOwnPipes) return pipes;
  const transforming = derive<object>(validation, { isTransformEnabled: true }) as PipeTransform;
  return pipes.filter((pipe) => pipe !== each).map((pipe) => (pipe === validation ? transforming : pipe));
}

/** A pipe may be written for the whole stream, so each is offered that first. One that makes nothing of it gets the items. */
async function applyToChannel(
  items: Inbound<unknown>,
  pipes: PipeTransform[],
  metadata: ArgumentMetadata,
): Promise<unknown> {
  const ofStream: ArgumentMetadata = { type: 'body', data: undefined, metatype: Object };
  let value: unknown = items;
  for (const pipe of pipes) {
    const stream = value;
    if (!isSource(stream)) {
      value = await pipe.transform(value, ofStream);
      continue;
    }
    const { wasOpened } = items;
    try {
      value = await pipe.transform(stream, ofStream);
      // Once an earlier pipe has begun to read, only the same stream coming back shows that this one did not.
      if (wasOpened ? value !== stream : items.wasOpened || isOtherStream(value, stream)) continue;
    } catch (error) {
      if (items.wasOpened) throw error;
    }
    value = pipeItems(stream, [pipe], metadata);
  }
  return value;
}

/** A deep copy of an `Inbound` is still the same stream. */
function isOtherStream(value: unknown, stream: Source<unknown>): boolean {
  const identityOf = (source: Source<unknown>): unknown => (source as Inbound<unknown>).newReader ?? source;
  return isSource(value) && identityOf(value) !== identityOf(stream);
}
