package interop;

import graphql.schema.DataFetcher;
import graphql.schema.idl.RuntimeWiring;
import java.util.UUID;
import java.util.concurrent.atomic.AtomicInteger;
import org.springframework.graphql.data.method.annotation.Argument;
import org.springframework.graphql.data.method.annotation.QueryMapping;
import org.springframework.graphql.data.method.annotation.SubscriptionMapping;
import org.springframework.graphql.execution.RuntimeWiringConfigurer;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.stereotype.Controller;
import reactor.core.publisher.Flux;

/** The resolvers of shop.graphqls. Only the servers that ask for GraphQL have them. */
@Controller
public class GraphQl implements RuntimeWiringConfigurer {
  private final String name = "server-" + UUID.randomUUID();
  private final AtomicInteger refusals = new AtomicInteger();

  @QueryMapping
  String greeting(@Argument String name) {
    return "hello " + name;
  }

  @SubscriptionMapping
  Flux<Integer> count(@Argument int last) {
    return Flux.range(1, last);
  }

  @SubscriptionMapping
  Flux<Integer> broken() {
    throw new IllegalStateException("no subscription today");
  }

  /** What an annotated method throws becomes an error of its Flux. A plain fetcher fails before there is one. */
  @Override
  public void configure(RuntimeWiring.Builder wiring) {
    DataFetcher<Object> refuse =
        environment -> {
          refusals.incrementAndGet();
          throw new IllegalStateException("no subscription today");
        };
    wiring.type("Subscription", type -> type.dataFetcher("refused", refuse));
  }

  /** Tells this server from another. */
  @MessageMapping("server")
  String server() {
    return name;
  }

  /** How often this server has run the resolver that fails. */
  @MessageMapping("refusals")
  int refusals() {
    return refusals.get();
  }
}
