package interop;

import java.util.List;
import org.springframework.messaging.handler.annotation.DestinationVariable;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.stereotype.Controller;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/** The routes that need Spring's codecs, route patterns or security. */
@Controller
public class TypedRoutes {
  public record Order(String item, long quantity, double price, boolean paid, List<String> tags) {
    Order times(long factor) {
      return new Order(item, quantity * factor, price, paid, tags);
    }
  }

  @MessageMapping("orders.place")
  void place(Order order) {
    Json.event("fired", order.item());
  }

  @MessageMapping("orders.refresh")
  void refresh() {
    Json.event("fired", "refresh");
  }

  @MessageMapping("orders.double")
  Order doubled(Order order) {
    return order.times(2);
  }

  @MessageMapping("orders.multiples")
  Flux<Order> multiples(Order order) {
    return Flux.range(1, 3).map(order::times);
  }

  @MessageMapping("orders.doubleEach")
  Flux<Order> doubleEach(Flux<Order> orders) {
    return orders.map(order -> order.times(2));
  }

  @MessageMapping("shops.{shop}.orders.{id}")
  String find(@DestinationVariable String shop, @DestinationVariable int id) {
    return shop + " #" + (id + 1);
  }

  @MessageMapping("whoami")
  Mono<String> whoami() {
    return Security.user();
  }
}
