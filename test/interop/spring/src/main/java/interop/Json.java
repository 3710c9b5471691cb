package interop;

import java.nio.charset.StandardCharsets;
import java.util.Map;
import org.springframework.core.ResolvableType;
import org.springframework.core.codec.Decoder;
import org.springframework.core.codec.Encoder;
import org.springframework.core.io.buffer.DefaultDataBufferFactory;
import org.springframework.http.MediaType;
import org.springframework.messaging.rsocket.RSocketStrategies;

/** JSON lines, through Spring's codecs because Boot 3 and 4 ship different Jackson packages. */
final class Json {
  private static final DefaultDataBufferFactory BUFFERS = DefaultDataBufferFactory.sharedInstance;
  private static final RSocketStrategies CODECS = Apps.client().getBean(RSocketStrategies.class);

  static <T> T read(String line, Class<T> type) {
    var target = ResolvableType.forClass(type);
    Decoder<T> decoder = CODECS.decoder(target, MediaType.APPLICATION_JSON);
    var bytes = BUFFERS.wrap(line.getBytes(StandardCharsets.UTF_8));
    return decoder.decode(bytes, target, MediaType.APPLICATION_JSON, null);
  }

  static String write(Map<?, ?> message) {
    var type = ResolvableType.forClass(Map.class);
    Encoder<Object> encoder = CODECS.encoder(type, MediaType.APPLICATION_JSON);
    var line = encoder.encodeValue(message, BUFFERS, type, MediaType.APPLICATION_JSON, null);
    return line.toString(StandardCharsets.UTF_8);
  }

  static void print(Map<String, Object> message) {
    System.out.writeBytes((write(message) + "\n").getBytes(StandardCharsets.UTF_8));
    System.out.flush();
  }

  static void event(String name, String data) {
    print(Map.of("event", name, "data", data));
  }
}
