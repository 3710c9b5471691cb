import { Inbound, type InboundRecord, MappedReader, type Reader, type Reading } from '../flow/inbound.js';
import { aFunction, shaped, typeOr } from '../options/check.js';
import { type CallOptions, type ResubscribeOptions, RSocketRecord } from '../record.js';
import type { Caller } from './caller.js';
import type { MakeCall } from './interception.js';
import type { CallKind } from './outgoing-call.js';
import { Resubscription } from './resubscription.js';
import { type CursorListener, StreamAttempt } from './stream-attempt.js';

/** Opens a call behind its client's interceptors. */
export type OpenCall = (options: CallOptions | undefined, reading: Reading, makeCall: MakeCall) => Reader<unknown>;

const checkResubscribe = typeOr('boolean', shaped<ResubscribeOptions>({ onGap: aFunction }));

/** A stream that has the option `after` or `resubscribe`. */
export function streamWithCursors<T>(
  caller: Caller,
  kind: CallKind,
  route: string,
  options: CallOptions,
  open: OpenCall,
): Inbound<T> {
  const { settings, announcerFor } = caller.config;
  if (options.resubscribe) checkResubscribe(options.resubscribe, 'resubscribe');
  const newReader = (reading: Reading): Reader<unknown> => {
    let announce = announcerFor?.(options.after || undefined);
    const onCursor: CursorListener = (cursor, isItem) => {
      if (!isItem) announce?.(cursor!);
      announce = undefined;
    };
    if (options.resubscribe)
      return new Resubscription(
        caller,
        kind,
        route,
        options,
        (how, makeCall) => open(how, reading, makeCall),
        onCursor,
      );
    // An empty cursor asks for the position.
    const after = options.after || (announce && '');
    return open(
      { ...options, after },
      reading,
      (to, data, how) => new StreamAttempt(caller, kind, to, data, how!, onCursor),
    );
  };
  const toRecord = ({ data, cursor }: InboundRecord<unknown>): unknown =>
    cursor ? new RSocketRecord(data, { cursor }) : data;
  const readRecords = (): Reader<unknown> =>
    new MappedReader(newReader('data-via-records') as Reader<InboundRecord<unknown>>, false, toRecord, settings.logger);
  const stream = new Inbound<T>(newReader, settings.logger);
  stream.asRecords = () => new Inbound(readRecords, settings.logger);
  return stream;
}
