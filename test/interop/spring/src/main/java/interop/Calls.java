package interop;

import io.rsocket.RSocketErrorException;
import java.util.List;
import java.util.Map;
import org.springframework.messaging.rsocket.RSocketRequester;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/** Makes one call with RSocketRequester and collects what comes back. */
final class Calls {
  static Mono<? extends List<?>> make(RSocketRequester requester, Command command) {
    if (Command.on(command.exchange())) return Exchange.call(requester, command);
    Object[] params = command.params() == null ? new Object[0] : command.params().toArray();
    var request = requester.route(command.route(), params);
    if (command.tenant() != null) request.metadata(command.tenant(), Apps.TENANT);
    if (command.auth() != null) request.metadata(Security.credentials(command.auth()), Security.MIME);
    if (command.data() != null) request.data(command.data());

    Class<?> type = Command.on(command.decoded()) ? Object.class : String.class;
    Flux<?> replies =
        switch (command.model()) {
          case "fire" -> request.send().flux();
          case "push" -> request.sendMetadata().flux();
          case "response" -> request.retrieveMono(type).flux();
          case "stream" -> request.retrieveFlux(type);
          default -> request.data(source(command), type).retrieveFlux(type);
        };
    if (command.credit() != null) replies = replies.limitRate(command.credit());
    if (command.take() != null) replies = replies.take(command.take(), false);
    return replies.collectList();
  }

  /** Sends each item as an event, and disposes of the requester as soon as the last is handed over. */
  static Mono<Void> fireAndDispose(RSocketRequester requester, Command command) {
    return Flux.fromIterable(command.items())
        .concatMap(item -> requester.route(command.route()).data(item).send())
        .then(Mono.fromRunnable(() -> Connections.close(command.connection())));
  }

  static Map<String, Object> describe(Throwable error) {
    String message = String.valueOf(error.getMessage());
    return error instanceof RSocketErrorException wire
        ? Map.of("message", message, "code", Integer.toUnsignedLong(wire.errorCode()))
        : Map.of("message", error.toString());
  }

  private static Flux<Object> source(Command command) {
    var items = Flux.fromIterable(command.items());
    return Command.on(command.open()) ? items.concatWith(Flux.never()) : items;
  }
}
