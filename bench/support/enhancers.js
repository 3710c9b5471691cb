import { UseGuards, UseInterceptors, UsePipes, ValidationPipe } from '@nestjs/common';
import { Payload } from '@nestjs/microservices';
import { IsInt, IsOptional, IsString } from 'class-validator';
import { tap } from 'rxjs';

class Message {}
IsInt()(Message.prototype, 'id');
for (const name of ['symbol', 'author', 'sensor']) {
  for (const rule of [IsOptional(), IsString()]) rule(Message.prototype, name);
}

const guard = { canActivate: (context) => context.switchToRpc().getData().id > 0 };

const interceptor = {
  replies: 0,
  intercept: (_context, next) => next.handle().pipe(tap(() => interceptor.replies++)),
};

/** The decorators of a method whose payload passes a guard, an interceptor and a ValidationPipe. */
export const ENHANCERS = [
  (prototype, method) => Payload()(prototype, method, 0),
  Reflect.metadata('design:paramtypes', [Message]),
  UseGuards(guard),
  UseInterceptors(interceptor),
  UsePipes(new ValidationPipe()),
];
