package interop;

import java.math.BigDecimal;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.OffsetDateTime;
import java.util.Arrays;
import java.util.Date;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.UUID;
import org.springframework.core.ParameterizedTypeReference;
import org.springframework.core.ResolvableType;
import org.springframework.messaging.rsocket.RSocketRequester;
import reactor.core.publisher.Mono;

/** Samples of Java's types, for the table in docs/spring.md. */
final class Values {
  enum Color { RED }

  record Holder<T>(T value) {}

  private static final Map<String, Object> SAMPLES =
      Map.ofEntries(
          Map.entry("String", "tea"),
          Map.entry("int", -10),
          Map.entry("long", 9007199254740993L),
          Map.entry("double", 19.99),
          Map.entry("NaN", Double.NaN),
          Map.entry("boolean", true),
          Map.entry("BigDecimal", new BigDecimal("1234567890.1234567890")),
          Map.entry("UUID", UUID.fromString("123e4567-e89b-12d3-a456-426614174000")),
          Map.entry("byte[]", new byte[] {1, 2, -1}),
          Map.entry("enum", Color.RED),
          Map.entry("Instant", Instant.parse("2024-01-02T03:04:05Z")),
          Map.entry("OffsetDateTime", OffsetDateTime.parse("2024-01-02T03:04:05Z")),
          Map.entry("LocalDateTime", LocalDateTime.parse("2024-01-02T03:04:05")),
          Map.entry("LocalDate", LocalDate.parse("2024-01-02")),
          Map.entry("Duration", Duration.ofSeconds(6)),
          Map.entry("Date", Date.from(Instant.parse("2024-01-02T03:04:05Z"))));

  /** "give" sends the sample. "take" reads the reply as its type, and says "same" or what it read instead. */
  static Mono<List<String>> exchange(RSocketRequester requester, Command command) {
    Object sample = SAMPLES.get(command.sample());
    boolean inField = Command.on(command.inField());
    var request = requester.route(command.route());
    if (command.op().equals("give")) {
      return request.data(inField ? new Holder<>(sample) : sample).retrieveMono(String.class).map(List::of);
    }
    var type = inField ? ResolvableType.forClassWithGenerics(Holder.class, sample.getClass()).getType() : sample.getClass();
    return request
        .retrieveMono(ParameterizedTypeReference.forType(type))
        .map(reply -> reply instanceof Holder<?> holder ? holder : new Holder<>(reply))
        .map(read -> List.of(Objects.deepEquals(read.value(), sample) ? "same" : show(read.value())));
  }

  private static String show(Object value) {
    if (value instanceof Date date) return date.toInstant().toString();
    return value instanceof byte[] bytes ? Arrays.toString(bytes) : String.valueOf(value);
  }
}
