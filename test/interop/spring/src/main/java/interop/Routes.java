package interop;

import io.rsocket.exceptions.CustomRSocketException;
import java.time.Duration;
import java.util.stream.Collectors;
import org.springframework.messaging.handler.annotation.Header;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.messaging.handler.annotation.Payload;
import org.springframework.messaging.rsocket.RSocketRequester;
import org.springframework.messaging.rsocket.annotation.ConnectMapping;
import org.springframework.stereotype.Controller;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/** The routes that every peer has. */
@Controller
public class Routes {
  @ConnectMapping("login")
  void login(@Payload String name, RSocketRequester requester) {
    // A client's responder is shown the client's own SETUP too.
    if (Connections.named(name) != null) return;
    if (name.startsWith("intruder")) throw new IllegalStateException("not welcome");
    Connections.add(name, requester);
    Json.event("connected", name);
  }

  @ConnectMapping("push")
  void push(@Header("tenant") String tenant) {
    Json.event("pushed", tenant);
  }

  @MessageMapping("fire")
  void fire(String text) {
    Json.event("fired", text);
  }

  @MessageMapping("echo")
  String echo(String text) {
    return text;
  }

  @MessageMapping("size")
  String size(@Payload(required = false) byte[] bytes) {
    return String.valueOf(bytes == null ? 0 : bytes.length);
  }

  @MessageMapping("empty")
  Mono<Void> empty() {
    return Mono.empty();
  }

  @MessageMapping("tenant")
  String tenant(@Header("tenant") String tenant) {
    return tenant;
  }

  @MessageMapping("fail")
  String fail(String message) {
    throw new IllegalStateException(message);
  }

  @MessageMapping("fail.custom")
  String failCustom(String message) {
    throw new CustomRSocketException(0x301, message);
  }

  @MessageMapping("fail.stream")
  Flux<String> failStream(String message) {
    return Flux.error(new IllegalStateException(message));
  }

  @MessageMapping("count")
  Flux<String> count(String last) {
    return Flux.range(1, Integer.parseInt(last)).map(String::valueOf);
  }

  @MessageMapping("ticks")
  Flux<String> ticks(String text) {
    return Flux.interval(Duration.ofMillis(5))
        .onBackpressureDrop()
        .map(tick -> text)
        .doOnCancel(() -> Json.event("cancelled", text));
  }

  @MessageMapping("each")
  Flux<String> each(Flux<String> items) {
    return items;
  }

  @MessageMapping("hold")
  Flux<String> hold(Flux<String> items) {
    return items.concatMap(
        item -> Flux.just(item).concatWith(Flux.never()).doOnCancel(() -> Json.event("cancelled", item)));
  }

  @MessageMapping("join")
  Flux<String> join(Flux<String> items) {
    return items.collect(Collectors.joining("+")).flux();
  }

  @MessageMapping("first")
  Flux<String> first(Flux<String> items) {
    var shared = items.cache();
    shared.collect(Collectors.joining("+")).subscribe(all -> Json.event("drained", all));
    return shared.take(1);
  }
}
