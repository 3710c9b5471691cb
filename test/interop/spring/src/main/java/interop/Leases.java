package interop;

import io.rsocket.lease.Lease;
import java.time.Duration;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Sinks;

/** Grants leases on command, to the newest connection that uses them. */
final class Leases {
  private static volatile Sinks.Many<Lease> newest;

  static Flux<Lease> open() {
    Sinks.Many<Lease> leases = Sinks.many().unicast().onBackpressureBuffer();
    newest = leases;
    return leases.asFlux();
  }

  static void grant(int requests) {
    newest.tryEmitNext(Lease.create(Duration.ofMinutes(1), requests)).orThrow();
  }
}
