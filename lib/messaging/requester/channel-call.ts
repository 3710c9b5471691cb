import { isBytes } from '../../frames/bytes.js';
import { quote } from '../../frames/quote.js';
import { ErrorCode, failure, MASKED_MESSAGE, RSocketError } from '../../protocol/errors.js';
import type { Sink } from '../../protocol/iterable-reader.js';
import { unref } from '../../protocol/scheduler.js';
import { ITEM_OVERHEAD_BYTES, type Limits, logUnexpected, nameLimit } from '../../protocol/settings.js';
import type { Stream } from '../../protocol/stream/stream.js';
import type { Source } from '../flow/source.js';
import { type SourceOwner, SourceReader } from '../flow/source-reader.js';
import { type CallOptions, isRecord } from '../record.js';
import type { Caller } from './caller.js';
import type { Carrier } from './gateway.js';
import { OutgoingCall } from './outgoing-call.js';

const SINGLE_USE = 'Its source can be read only once. Give an array, or an object whose iterator starts afresh.';

type UploadState =
  | 'reading'
  /** The source has completed, or the responder wants no more of it. */
  | 'done'
  /** The replies have ended too, so the call is over, but its stream still has items to send. */
  | 'flushing';

/** A call that also sends items. Its source is read once, from the moment that the call starts. */
export class ChannelCall extends OutgoingCall implements Sink<unknown>, SourceOwner {
  readonly isLossy = false;
  readonly startsUnread = false;
  /** Whether an earlier reading of the call has had a source that can't start again. */
  isSourceUsed = false;
  private upload: UploadState = 'reading';
  private reader: SourceReader | undefined;
  /** What the source has given while the call may still be rejected, and then sent elsewhere. */
  private early: unknown[] | undefined = [];
  private earlyBytes = 0;

  constructor(
    caller: Caller,
    pattern: string,
    private readonly source: Source<unknown>,
    options: CallOptions | undefined,
  ) {
    super(caller, 'request-channel', pattern, undefined, options);
  }

  get ready(): boolean {
    return this.stream ? this.stream.sending.ready : this.carrier !== undefined;
  }

  get limits(): Required<Limits> {
    return this.caller.config.settings.limits;
  }

  get routeName(): string {
    return this.pattern;
  }

  onLateError(error: unknown): void {
    this.report('failed after it was stopped', error);
  }

  override onRead(): void {
    if (this.isSourceUsed) return this.failLocally('The call to', 'was not sent again', SINGLE_USE);
    try {
      this.reader = new SourceReader(this.source, this, this, this.caller.config.settings.scopes.capture());
    } catch (cause) {
      return this.failLocally('The call to', 'needs an Observable, an Iterable or an AsyncIterable', cause);
    }
    super.onRead();
    if (!this.isOver) this.reader.resume();
  }

  /**
   * Our own responders are called at once, so that they can speak first. Others take the request's data for the first
   * item, so there the call waits for one.
   */
  protected override onAttached(carrier: Carrier): void {
    if (carrier.wire.isNative) this.open(undefined, undefined);
    // Each step may find the call rejected, and already attached elsewhere.
    for (const item of this.early?.slice() ?? []) if (this.carrier === carrier) this.send(item);
    if (this.carrier !== carrier || this.isOver) return;
    if (this.upload !== 'reading') this.complete();
    else this.reader!.resume();
  }

  next(item: unknown): void {
    const { limits } = this;
    this.early?.push(item);
    // Once there is a stream, its own buffer counts.
    if (!this.carrier && (this.earlyBytes += estimateBytes(item)) > limits.maxBufferedBytes) {
      const limit = nameLimit(limits, 'maxBufferedBytes');
      this.failLocally('The call to', 'was given up', `Items that wait to be sent are over ${limit}. Use a generator.`);
    } else if (this.carrier) {
      this.send(item);
    }
  }

  complete(): void {
    const { carrier } = this;
    if (this.upload === 'reading') this.upload = 'done';
    if (!carrier || this.isOver) return;
    if (!this.stream) this.open(undefined, undefined);
    if (this.carrier !== carrier) return;
    this.stream?.sending.complete();
    if (!this.isOver && this.replies.isEnded) this.stream!.confirmUpload();
    this.finishIfDone();
  }

  /** The caller gets its own error back. The responder learns of it after the items that came before. */
  error(error: unknown): void {
    if (this.isOver) return;
    const meant = this.caller.config.fromUserError(error);
    const sent = meant && !meant.isInternal ? meant : failure(ErrorCode.APPLICATION_ERROR, MASKED_MESSAGE);
    if (this.replies.isEnded) this.report('failed after the replies had ended', error);
    if (this.stream) sendAfterBacklog(this.stream, sent, this.limits.maxWaitMs);
    this.finish(sent, true);
    this.replies.end({ error });
  }

  override fail(error: RSocketError): void {
    this.reportIfUnheard(error);
    super.fail(error);
  }

  override onComplete(metadata: Uint8Array | undefined): void {
    if (this.upload !== 'reading' && this.stream!.sending.isOpen) this.stream!.confirmUpload();
    super.onComplete(metadata);
    this.finishIfDone();
  }

  override onReady(): void {
    this.reader!.resume();
  }

  override onCancel(): void {
    if (this.upload === 'reading') this.upload = 'done';
    this.reader!.stop();
    this.finishIfDone();
  }

  protected override onAccepted(): void {
    super.onAccepted();
    this.early = undefined;
  }

  override abort(error: RSocketError): void {
    this.reportIfUnheard(error);
    super.abort(error);
  }

  protected override finish(error: RSocketError | undefined, leaveStream?: boolean): void {
    super.finish(error, leaveStream);
    this.early = undefined;
    this.reader?.stop();
  }

  /** With the source and the replies both at their end, the stream sends what it has buffered by itself. */
  private finishIfDone(): void {
    if (this.isOver || this.upload === 'reading' || !this.replies.isEnded) return;
    if (!this.stream!.isClosed) this.upload = 'flushing';
    this.finish(undefined, true);
  }

  /** The caller has seen the replies complete, and can't be told that the upload has failed. */
  private reportIfUnheard(error: RSocketError): void {
    if (this.upload === 'flushing' || (!this.isOver && this.replies.isEnded)) this.report('was cut off', error);
  }

  private send(item: unknown): void {
    if (this.isOver) return;
    const record = isRecord(item) ? item : undefined;
    const data = record ? record.data : item;
    const options = record?.options;
    if (!this.stream) return this.open(data, options);
    try {
      const { wire } = this.carrier!;
      this.stream.sending.next(
        wire.encodeItem(
          this.pattern,
          data,
          options?.metadata,
          options?.mimeType ?? this.options?.mimeType,
          options?.encodeStrings ?? this.options?.encodeStrings,
        ),
      );
    } catch (cause) {
      this.failLocally('An item for', 'was not sent', cause);
    }
  }

  private report(what: string, error: unknown): void {
    const { logger } = this.caller;
    const where = `The source of the channel ${quote(this.pattern)} ${what}`;
    if (error instanceof RSocketError) logger.warn(`${where}: ${quote(error.message)}`);
    else logUnexpected(logger, where, error);
  }
}

/** The responder may need credit for its replies before it reads on. One that never does gets the error in the end. */
function sendAfterBacklog(stream: Stream, error: RSocketError, maxWaitMs: number): void {
  stream.sending.error(error);
  if (stream.isClosed) return;
  stream.receiving.request(Infinity);
  const timer = unref(setTimeout(() => stream.sendError(error), maxWaitMs));
  stream.sending.whenClosed(() => clearTimeout(timer));
}

/** The format is not known before there is a connection, so JSON stands in for it. */
function estimateBytes(item: unknown): number {
  const data = isRecord(item) ? item.data : item;
  try {
    return ITEM_OVERHEAD_BYTES + (typeof data === 'string' || isBytes(data) ? data : JSON.stringify(data)).length;
  } catch {
    return ITEM_OVERHEAD_BYTES;
  }
}
