import type { RSocketLogger } from '../../protocol/settings.js';
import type { MessagingConfig } from '../config.js';
import type { StartListener } from '../cursors.js';
import { Inbound, type InboundRecord, MappedReader, type Reader, type Reading } from '../flow/inbound.js';
import { type CallOptions, RSocketRecord } from '../record.js';

/** A stream that has the option `after` or `resubscribe`. A handler that returns it passes on its start and its cursors. */
export function keepingCursors<T>(
  open: (reading: Reading, announce: StartListener | undefined) => Reader<unknown>,
  { after }: CallOptions,
  { settings: { logger }, announcerFor }: MessagingConfig,
): Inbound<T> {
  const newReader = (reading: Reading): Reader<unknown> => {
    let announcer = announcerFor?.(after || undefined);
    // Only the first attempt starts where the handler's caller does.
    const announce: StartListener = (cursor) => {
      if (cursor !== undefined) announcer?.(cursor);
      announcer = undefined;
    };
    return open(reading, announcer && announce);
  };
  return offerRecords(new Inbound<T>(newReader, logger), logger);
}

/** Lets a handler that returns the stream send each item with its cursor. */
export function offerRecords<T>(stream: Inbound<T>, logger: RSocketLogger): Inbound<T> {
  const toRecord = ({ data, cursor }: InboundRecord<unknown>): unknown =>
    cursor ? new RSocketRecord(data, { cursor }) : data;
  const readRecords = (): Reader<unknown> =>
    new MappedReader(stream.newReader('data-via-records') as Reader<InboundRecord<unknown>>, false, toRecord, logger);
  stream.asRecords = () => new Inbound(readRecords, logger);
  return stream;
}

/** Whether a stream with these options keeps cursors. */
export function asksForCursors(options: CallOptions | undefined): boolean {
  return Boolean(options && (options.resubscribe || 'after' in options));
}
