package interop;

import interop.TypedRoutes.Order;
import java.util.List;
import java.util.Map;
import org.springframework.messaging.handler.annotation.DestinationVariable;
import org.springframework.messaging.handler.annotation.Payload;
import org.springframework.messaging.rsocket.RSocketRequester;
import org.springframework.messaging.rsocket.service.RSocketExchange;
import org.springframework.messaging.rsocket.service.RSocketServiceProxyFactory;
import org.springframework.stereotype.Controller;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/** One interface with the four interactions: a controller implements it, and a proxy calls it. */
@RSocketExchange("exchange")
public interface Exchange {
  @RSocketExchange("place")
  Mono<Void> place(@Payload Order order);

  @RSocketExchange("times.{factor}")
  Mono<Order> times(@DestinationVariable int factor, @Payload Order order);

  @RSocketExchange("multiples")
  Flux<Order> multiples(@Payload Order order);

  @RSocketExchange("doubleEach")
  Flux<Order> doubleEach(@Payload Flux<Order> orders);

  /** Calls the proxy's method for the command's interaction. */
  static Mono<? extends List<?>> call(RSocketRequester requester, Command command) {
    var proxy = RSocketServiceProxyFactory.builder(requester).build().createClient(Exchange.class);
    Flux<?> replies =
        switch (command.model()) {
          case "fire" -> proxy.place(order(command.data())).flux();
          case "response" -> proxy.times((int) command.params().get(0), order(command.data())).flux();
          case "stream" -> proxy.multiples(order(command.data()));
          default -> proxy.doubleEach(Flux.fromIterable(command.items()).map(Exchange::order));
        };
    return replies.collectList();
  }

  private static Order order(Object fields) {
    return Json.read(Json.write((Map<?, ?>) fields), Order.class);
  }

  @Controller
  class Served implements Exchange {
    @Override
    public Mono<Void> place(Order order) {
      return Mono.fromRunnable(() -> Json.event("fired", order.item()));
    }

    @Override
    public Mono<Order> times(int factor, Order order) {
      return Mono.just(order.times(factor));
    }

    @Override
    public Flux<Order> multiples(Order order) {
      return Flux.range(1, 3).map(order::times);
    }

    @Override
    public Flux<Order> doubleEach(Flux<Order> orders) {
      return orders.map(order -> order.times(2));
    }
  }
}
