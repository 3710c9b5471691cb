package interop;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufAllocator;
import io.netty.buffer.Unpooled;
import io.rsocket.Payload;
import io.rsocket.metadata.CompositeMetadata;
import io.rsocket.metadata.CompositeMetadataCodec;
import io.rsocket.metadata.TaggingMetadataCodec;
import io.rsocket.plugins.RSocketInterceptor;
import io.rsocket.util.ByteBufPayload;
import io.rsocket.util.RSocketProxy;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import org.springframework.messaging.handler.annotation.Header;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.messaging.rsocket.RSocketRequester;
import org.springframework.stereotype.Controller;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;
import reactor.util.retry.Retry;

/** Streams with cursors, in both roles. Spring neither reads nor writes the metadata of replies, so rsocket-java does. */
@Controller
public class Cursors {
  static final String CURSOR = "message/x.nestjs-rsocket.cursor";
  static final String RESUBSCRIBE = "message/x.nestjs-rsocket.resubscribe";
  private static final String ROUTING = "message/x.rsocket.routing.v0";

  @MessageMapping("rows")
  Flux<String> rows(String count, @Header(name = "cursor", required = false) String after) {
    int last = after == null ? 0 : Integer.parseInt(after);
    return Flux.range(last + 1, Integer.parseInt(count) - last).map(String::valueOf);
  }

  /** Confirms the request's cursor, and gives each row itself as its cursor. */
  static final RSocketInterceptor RESPONDER =
      responder ->
          new RSocketProxy(responder) {
            @Override
            public Flux<Payload> requestStream(Payload request) {
              if (!request.hasMetadata() || !"\4rows".equals(entry(request, ROUTING))) return super.requestStream(request);
              var position = Mono.justOrEmpty(entry(request, CURSOR)).map(after -> reply("", after));
              return Flux.concat(position, super.requestStream(request).map(Cursors::withCursor));
            }
          };

  /** Reads so many items, and asks again from the last cursor whenever the stream fails. */
  static Mono<List<String>> follow(RSocketRequester requester, Command command) {
    var cursor = new AtomicReference<String>();
    return requester
        .rsocketClient()
        .requestStream(Mono.fromSupplier(() -> request(command.route(), cursor.get())))
        .map(
            reply -> {
              cursor.set(entry(reply, CURSOR));
              return textOf(reply);
            })
        .retryWhen(Retry.fixedDelay(20, Duration.ofMillis(50)))
        .filter(text -> !text.isEmpty())
        .take(command.take())
        .collectList();
  }

  private static Payload request(String route, String after) {
    var tags = TaggingMetadataCodec.createTaggingContent(ByteBufAllocator.DEFAULT, List.of(route));
    var entries = new HashMap<>(Map.of(ROUTING, tags, RESUBSCRIBE, bytes("1")));
    if (after != null) entries.put(CURSOR, bytes(after));
    return ByteBufPayload.create(Unpooled.EMPTY_BUFFER, composite(entries));
  }

  private static Payload withCursor(Payload row) {
    String text = textOf(row);
    return reply(text, text);
  }

  private static Payload reply(String data, String cursor) {
    return ByteBufPayload.create(bytes(data), composite(Map.of(CURSOR, bytes(cursor))));
  }

  private static ByteBuf composite(Map<String, ByteBuf> entries) {
    var metadata = ByteBufAllocator.DEFAULT.compositeBuffer();
    entries.forEach(
        (type, content) ->
            CompositeMetadataCodec.encodeAndAddMetadata(metadata, ByteBufAllocator.DEFAULT, type, content));
    return metadata;
  }

  private static String entry(Payload payload, String type) {
    for (var entry : new CompositeMetadata(payload.sliceMetadata(), false)) {
      if (type.equals(entry.getMimeType())) return entry.getContent().toString(UTF_8);
    }
    return null;
  }

  private static String textOf(Payload payload) {
    String text = payload.getDataUtf8();
    payload.release();
    return text;
  }

  private static ByteBuf bytes(String text) {
    return Unpooled.copiedBuffer(text, UTF_8);
  }
}
