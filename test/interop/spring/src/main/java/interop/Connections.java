package interop;

import io.rsocket.core.RSocketConnector;
import java.net.URI;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.springframework.messaging.rsocket.RSocketRequester;
import org.springframework.messaging.rsocket.annotation.support.RSocketMessageHandler;
import org.springframework.util.MimeType;
import reactor.core.publisher.Mono;

/** Connections by name, whichever side opened them. */
final class Connections {
  private static final Map<String, RSocketRequester> BY_NAME = new ConcurrentHashMap<>();

  static void add(String name, RSocketRequester requester) {
    BY_NAME.put(name, requester);
  }

  static RSocketRequester named(String name) {
    return BY_NAME.get(name);
  }

  static void close(String name) {
    var requester = BY_NAME.remove(name);
    if (requester != null) requester.dispose();
  }

  static Mono<Void> connect(Command command) {
    var builder =
        Apps.client()
            .getBean(RSocketRequester.Builder.class)
            .setupRoute("login")
            .setupData(command.connection())
            .rsocketConnector(connector -> configure(connector, command));
    if (command.mimeType() != null) builder.dataMimeType(MimeType.valueOf(command.mimeType()));
    if (command.auth() != null) builder.setupMetadata(Security.credentials(command.auth()), Security.MIME);

    var requester = open(builder, command.url());
    add(command.connection(), requester);
    return requester.rsocketClient().source().then();
  }

  static RSocketRequester open(RSocketRequester.Builder builder, String address) {
    var url = URI.create(address);
    return url.getScheme().equals("ws") ? builder.websocket(url) : builder.tcp(url.getHost(), url.getPort());
  }

  private static void configure(RSocketConnector connector, Command command) {
    connector
        .acceptor(Apps.client().getBean(RSocketMessageHandler.class).responder())
        .keepAlive(Duration.ofMillis(command.keepAliveMs()), Duration.ofMillis(command.lifetimeMs()));
    if (command.fragmentBytes() != null) connector.fragment(command.fragmentBytes());
    if (Command.on(command.resume())) connector.resume(Apps.resume());
    if (Command.on(command.lease())) connector.lease(spec -> spec.sender(Leases::open));
    if (Command.on(command.tracing())) connector.interceptors(it -> it.forRequester(Tracing.REQUESTER));
  }
}
