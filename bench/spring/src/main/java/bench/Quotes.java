package bench;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.stereotype.Controller;
import reactor.core.publisher.Flux;

/** The benchmark's controller, on Spring. */
@SpringBootApplication
@Controller
public class Quotes {
  public record Quote(int id, String symbol, double price, String venue, String note) {}

  public record Count(int count) {}

  @MessageMapping("echo")
  public Quote echo(Quote quote) {
    return quote;
  }

  @MessageMapping("feed")
  public Flux<Quote> feed(Count request) {
    return Flux.range(1_000_000, request.count())
        .map(id -> new Quote(id, "ACME", 101.25, "XNAS", "this quote has a hundred bytes"));
  }

  public static void main(String[] args) {
    var context = SpringApplication.run(Quotes.class, "--spring.rsocket.server.port=0",
        "--spring.rsocket.server.address=127.0.0.1", "--logging.level.root=ERROR");
    System.out.println("port " + context.getEnvironment().getProperty("local.rsocket.server.port"));
  }
}
