import type { Interaction } from '../../protocol/stream/listener.js';
import type { StartListener } from '../cursors.js';
import { failingReader, type Reader, type Reading } from '../flow/inbound.js';
import { isSingleUse, type Source } from '../flow/source.js';
import { aFunction, shaped, typeOr } from '../options/check.js';
import type { CallOptions, ResubscribeOptions } from '../record.js';
import { checkParent } from './call-options.js';
import type { Caller } from './caller.js';
import { ChannelCall } from './channel-call.js';
import { asksForCursors } from './cursor-stream.js';
import type { Hop } from './hop.js';
import type { ClientInterceptor, InterceptedCall } from './interceptor.js';
import { InterceptorRun } from './interceptor-run.js';
import { type CallKind, OutgoingCall } from './outgoing-call.js';
import { Resubscription } from './resubscription.js';
import { aRetry } from './retries.js';
import { StreamAttempt } from './stream-attempt.js';

const aResubscribe = typeOr('boolean', shaped<ResubscribeOptions>({ onGap: aFunction }));

/** Throws for the options that no call could report later. */
export function checkOptions(options: CallOptions, interaction: Interaction): void {
  checkParent(options);
  if (options.retry !== undefined && mayBeRetried(interaction)) aRetry(options.retry, 'retry');
  if (options.resubscribe && interaction === 'request-stream') aResubscribe(options.resubscribe, 'resubscribe');
}

function mayBeRetried(interaction: Interaction): boolean {
  return interaction === 'request-response' || interaction === 'request-stream';
}

/**
 * A call as the application has written it, which is made anew at each reading.
 *
 * A reading passes the client's interceptors, then its retries, and ends in an `OutgoingCall`. Each hop looks only at
 * the options that it is given, so an interceptor can change any of them. Resubscribing begins at the first hop that
 * asks for it, and repeats all that follow.
 */
export class CallPlan {
  readonly interaction: Interaction;
  /** The sources of a channel that were read before, and can't start again. */
  private usedSources: WeakSet<object> | undefined;

  constructor(
    private readonly kind: CallKind,
    private readonly route: string,
    private readonly data: unknown,
    private readonly options: CallOptions | undefined,
  ) {
    this.interaction = kind === 'send' ? 'request-stream' : kind;
  }

  get hasCursors(): boolean {
    return this.takesCursors(this.options);
  }

  open(caller: Caller, reading: Reading, startedAt?: number, announce?: StartListener): Reader<unknown> {
    const { route, data, options, interaction } = this;
    const mayRetry = caller.hasRetryRules || options?.retry;
    if (caller.interceptors.length === 0 && !mayRetry && !this.hasCursors) {
      const call = this.newCall(caller, route, data, options);
      call.startedAt = startedAt;
      call.replies.reading = reading;
      return call.replies;
    }
    const call = { ...options, route, interaction, data, metadata: options?.metadata ?? {} };
    return this.advance(call, { caller, reading, announce, level: 0, startedAt: startedAt ?? performance.now() });
  }

  private advance(call: InterceptedCall, hop: Hop): Reader<unknown> {
    const ending = hop.group?.ending;
    if (ending) return failingReader(hop.caller.config.toUserError(ending));
    const advance = this.advance.bind(this);
    try {
      if (hop.level > 0) checkOptions(call, this.interaction);
      if (call.resubscribe && !hop.follower && this.takesCursors(call)) return new Resubscription(call, hop, advance);
      const interceptor = this.interceptorAt(call, hop);
      return interceptor ? new InterceptorRun(call, hop, advance).start(interceptor) : this.send(call, hop);
    } catch (error) {
      return failingReader(error);
    }
  }

  private interceptorAt(call: InterceptedCall, { caller, level, startedAt }: Hop): ClientInterceptor | undefined {
    const { interceptors } = caller;
    if (level !== interceptors.length) return interceptors[level];
    if (!mayBeRetried(this.interaction)) return undefined;
    const { retries } = caller;
    const policy = retries.policyFor(call.route, call);
    return policy && retries.interceptorFor(policy, caller, startedAt);
  }

  private send(given: InterceptedCall, { caller, reading, startedAt, group, follower, ...hop }: Hop): Reader<unknown> {
    let call: OutgoingCall;
    if (this.takesCursors(given)) {
      // An empty cursor asks for the position, which a stream that resubscribes gets anyway.
      const options = { ...given, after: given.after || (hop.announce && !given.resubscribe ? '' : undefined) };
      const attempt = (call = new StreamAttempt(caller, this.kind, given.route, given.data, options));
      attempt.announce = hop.announce;
      attempt.listener = follower;
      follower?.onAttempt(attempt, !hop.isIntercepted);
    } else {
      call = this.newCall(caller, given.route, given.data, given);
    }
    call.startedAt = startedAt;
    call.group = group;
    call.replies.reading = reading;
    return call.replies;
  }

  private newCall(caller: Caller, route: string, data: unknown, options: CallOptions | undefined): OutgoingCall {
    if (this.kind !== 'request-channel') return new OutgoingCall(caller, this.kind, route, data, options);
    const call = new ChannelCall(caller, route, data as Source<unknown>, options);
    call.isSourceUsed = this.usedSources?.has(data as object) === true;
    if (isSingleUse(data, caller.interceptors.length > 0)) (this.usedSources ??= new WeakSet()).add(data);
    return call;
  }

  private takesCursors(options: CallOptions | undefined): boolean {
    return this.interaction === 'request-stream' && asksForCursors(options);
  }
}
