package interop;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import reactor.core.publisher.Hooks;
import reactor.core.publisher.Mono;

/** Reads the suite's commands, one JSON object a line, and prints the outcome of each. */
public final class Main {
  public static void main(String[] args) throws IOException {
    Hooks.onErrorDropped(error -> System.err.println("dropped: " + error));
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = input.readLine()) != null; ) {
      Command command = Json.read(line, Command.class);
      Mono.defer(() -> run(command))
          .<Map<String, Object>>map(items -> Map.of("id", command.id(), "items", items))
          .defaultIfEmpty(Map.of("id", command.id()))
          .onErrorResume(e -> Mono.just(Map.of("id", command.id(), "error", Calls.describe(e))))
          .subscribe(Json::print);
    }
    Runtime.getRuntime().halt(0);
  }

  private static Mono<?> run(Command command) {
    return switch (command.op()) {
      case "listen" -> Mono.fromRunnable(() -> Apps.listen(command));
      case "connect" -> Connections.connect(command);
      case "call" -> Calls.make(Connections.named(command.connection()), command);
      case "fireAndDispose" -> Calls.fireAndDispose(Connections.named(command.connection()), command);
      case "follow" -> Cursors.follow(Connections.named(command.connection()), command);
      case "give", "take" -> Values.exchange(Connections.named(command.connection()), command);
      case "grant" -> Mono.fromRunnable(() -> Leases.grant(command.requests()));
      case "close" -> Mono.fromRunnable(() -> Connections.close(command.connection()));
      default -> throw new IllegalArgumentException("Unknown command " + command.op());
    };
  }
}
