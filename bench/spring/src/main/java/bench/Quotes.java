package bench;

import java.io.File;
import java.util.List;
import java.util.Map;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.stereotype.Controller;
import reactor.core.publisher.Flux;
import tools.jackson.core.type.TypeReference;
import tools.jackson.databind.json.JsonMapper;

/** The benchmark's controller, on Spring. */
@SpringBootApplication
@Controller
public class Quotes {
  public record Feed(int count, String kind) {}

  private final Map<String, List<Map<String, Object>>> samples =
      new JsonMapper().readValue(new File("target/samples.json"), new TypeReference<>() {});

  @MessageMapping("echo")
  public Map<String, Object> echo(Map<String, Object> message) {
    return message;
  }

  @MessageMapping("feed")
  public Flux<Map<String, Object>> feed(Feed request) {
    var items = samples.get(request.kind());
    return Flux.range(0, request.count()).map(n -> items.get(n % items.size()));
  }

  public static void main(String[] args) {
    var context = SpringApplication.run(Quotes.class, "--spring.rsocket.server.port=0",
        "--spring.rsocket.server.address=127.0.0.1", "--logging.level.root=ERROR");
    System.out.println("port " + context.getEnvironment().getProperty("local.rsocket.server.port"));
  }
}
