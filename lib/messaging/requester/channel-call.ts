import { isBytes } from '../../frames/bytes.js';
import { quote } from '../../frames/quote.js';
import { ErrorCode, failure, MASKED_MESSAGE, RSocketError } from '../../protocol/errors.js';
import type { Outlet } from '../../protocol/pump.js';
import { unref } from '../../protocol/scheduler.js';
import { ITEM_OVERHEAD_BYTES, logUnexpected, nameLimit } from '../../protocol/settings.js';
import type { Stream } from '../../protocol/stream.js';
import { Feed, type Source } from '../feed.js';
import { type CallOptions, isRecord } from '../record.js';
import type { Session } from '../session.js';
import { Call, type Caller } from './call.js';

/** A call that also sends items. Its source is read once, from the moment that the call starts. */
export class ChannelCall extends Call implements Outlet<unknown> {
  private feed: Feed | undefined;
  /** What the source has given while the call may still be rejected, and then sent elsewhere. */
  private early: unknown[] | undefined = [];
  private earlyBytes = 0;
  private isSourceDone = false;
  /** The call is over, but its stream still has items to send. */
  private hasTail = false;

  constructor(
    caller: Caller,
    pattern: string,
    private readonly source: Source<unknown>,
    options: CallOptions | undefined,
  ) {
    super(caller, 'request-channel', pattern, undefined, options);
  }

  get ready(): boolean {
    return this.stream ? this.stream.sending.ready : this.session !== undefined;
  }

  override onRead(): void {
    const onCleanupError = (error: unknown): void => this.report('failed after it was stopped', error);
    try {
      this.feed = new Feed(this.source, this, onCleanupError);
    } catch (cause) {
      return this.failLocally('The call to', 'needs an Observable, an Iterable or an AsyncIterable', cause);
    }
    super.onRead();
    if (!this.isOver) this.feed.resume();
  }

  /**
   * Our own responders are called at once, so that they can speak first. Others take the request's data for the first
   * item, so there the call waits for one.
   */
  override attach(session: Session): void {
    this.session = session;
    if (session.wire.isNative) this.open(undefined, undefined);
    // Each step may find the call rejected, and already attached elsewhere.
    for (const item of this.early?.slice() ?? []) if (this.session === session) this.send(item);
    if (this.session !== session || this.isOver) return;
    if (this.isSourceDone) this.complete();
    else this.feed!.resume();
  }

  next(item: unknown): void {
    const { limits } = this.caller.endpoint.settings;
    this.early?.push(item);
    // Once there is a stream, its own buffer counts.
    if (!this.session && (this.earlyBytes += estimateBytes(item)) > limits.maxBufferedBytes) {
      const limit = nameLimit(limits, 'maxBufferedBytes');
      this.failLocally('The call to', 'was given up', `Items that wait to be sent are over ${limit}. Use a generator.`);
    } else if (this.session) {
      this.send(item);
    }
  }

  complete(): void {
    const { session } = this;
    this.isSourceDone = true;
    if (!session || this.isOver) return;
    if (!this.stream) this.open(undefined, undefined);
    if (this.session !== session) return;
    this.stream?.sending.complete();
    if (!this.isOver && this.inlet.isEnded) this.confirmUpload();
    this.finishIfDone();
  }

  /** The caller gets its own error back. The responder learns of it after the items that came before. */
  error(error: unknown): void {
    if (this.isOver) return;
    const sent = this.caller.endpoint.fromUserError(error) ?? failure(ErrorCode.APPLICATION_ERROR, MASKED_MESSAGE);
    if (this.inlet.isEnded) this.report('failed after the replies had ended', error);
    if (this.stream) sendAfterBacklog(this.stream, sent);
    this.finish(sent, true);
    this.inlet.end({ error });
  }

  override fail(error: RSocketError): void {
    this.reportIfUnheard(error);
    super.fail(error);
  }

  override onComplete(metadata: Uint8Array | undefined): void {
    if (this.isSourceDone && this.stream!.sending.isOpen) this.confirmUpload();
    super.onComplete(metadata);
    this.finishIfDone();
  }

  override onReady(): void {
    this.feed!.resume();
  }

  override onCancel(): void {
    this.isSourceDone = true;
    void this.feed!.stop();
    this.finishIfDone();
  }

  protected override onAccepted(): void {
    super.onAccepted();
    this.early = undefined;
  }

  protected override abort(error: RSocketError): void {
    this.reportIfUnheard(error);
    super.abort(error);
  }

  protected override finish(error: RSocketError | undefined, leaveStream?: boolean): void {
    super.finish(error, leaveStream);
    this.early = undefined;
    void this.feed?.stop();
  }

  /** With the source and the replies both at their end, the stream sends what it has buffered by itself. */
  private finishIfDone(): void {
    if (this.isOver || !this.isSourceDone || !this.inlet.isEnded) return;
    this.hasTail = !this.stream!.isClosed;
    this.finish(undefined, true);
  }

  /** No reply will show that the last items have arrived, so they are looked after as events are. */
  private confirmUpload(): void {
    const { sending, connection } = this.stream!;
    sending.whenClosed(() => connection.keepAlive.delivery.onSent());
  }

  /** The caller has seen the replies complete, and can't be told that the upload has failed. */
  private reportIfUnheard(error: RSocketError): void {
    if (this.hasTail || (!this.isOver && this.inlet.isEnded)) this.report('was cut off', error);
  }

  private send(item: unknown): void {
    if (this.isOver) return;
    const record = isRecord(item) ? item : undefined;
    const data = record ? record.data : item;
    const options = record?.options;
    if (!this.stream) return this.open(data, options);
    try {
      const { wire } = this.session!;
      this.stream.sending.next(wire.encodeItem(data, options?.metadata, options?.mimeType ?? this.options?.mimeType));
    } catch (cause) {
      this.failLocally('An item for', 'was not sent', cause);
    }
  }

  private report(what: string, error: unknown): void {
    const { logger } = this.caller.endpoint.settings;
    const where = `The source of the channel ${quote(this.pattern)} ${what}`;
    if (error instanceof RSocketError) logger.warn(`${where}: ${quote(error.message)}`);
    else logUnexpected(logger, where, error);
  }
}

/** The responder may need credit for its replies before it reads on. One that never does gets the error in the end. */
function sendAfterBacklog(stream: Stream, error: RSocketError): void {
  stream.sending.error(error);
  if (stream.isClosed) return;
  stream.receiving.request(Infinity);
  const timer = unref(setTimeout(() => stream.sendError(error), stream.connection.settings.limits.maxWaitMs));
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
