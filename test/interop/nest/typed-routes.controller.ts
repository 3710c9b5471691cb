import { ParseIntPipe } from '@nestjs/common';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  Auth,
  ChannelPattern,
  type Credentials,
  type Inbound,
  Metadata,
  RouteParam,
  RSocketController,
} from 'nestjs-rsocket';
import { map, range } from 'rxjs';
import { Events } from '../harness/events.js';
import { userOf } from './auth.guard.js';

interface Order {
  item: string;
  quantity: number;
}

const times = (order: Order, factor: number): Order => ({ ...order, quantity: order.quantity * factor });

/** The twins of the routes that only Spring's peer has. */
@RSocketController()
export class TypedRoutesController {
  constructor(private readonly events: Events) {}

  @EventPattern('orders.place')
  place(@Payload() order: Order) {
    this.events.report('fired', order.item);
  }

  @MessagePattern('orders.double')
  doubled(@Payload() order: Order) {
    return times(order, 2);
  }

  @MessagePattern('orders.multiples')
  multiples(@Payload() order: Order) {
    return range(1, 3).pipe(map((factor) => times(order, factor)));
  }

  @ChannelPattern('orders.doubleEach')
  doubleEach(@Payload() orders: Inbound<Order>) {
    return orders.pipe(map((order) => times(order, 2)));
  }

  @EventPattern('exchange.place')
  placeByExchange(@Payload() order: Order) {
    this.place(order);
  }

  @MessagePattern('exchange.times.{factor}')
  timesByExchange(@RouteParam('factor', ParseIntPipe) factor: number, @Payload() order: Order) {
    return times(order, factor);
  }

  @MessagePattern('exchange.multiples')
  multiplesByExchange(@Payload() order: Order) {
    return this.multiples(order);
  }

  @ChannelPattern('exchange.doubleEach')
  doubleEachByExchange(@Payload() orders: Inbound<Order>) {
    return this.doubleEach(orders);
  }

  @MessagePattern('shops.{shop}.orders.{id}')
  find(@RouteParam('shop') shop: string, @RouteParam('id', ParseIntPipe) id: number) {
    return `${shop} #${id + 1}`;
  }

  @MessagePattern('whoami')
  whoami(@Auth() credentials: Credentials) {
    return userOf(credentials);
  }

  @MessagePattern('trace')
  traceId(@Metadata('traceparent') traceparent: string) {
    return traceparent.split('-')[1];
  }
}
