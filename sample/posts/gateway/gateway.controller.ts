import type { ServerResponse } from 'node:http';
import {
  Body,
  Controller,
  Delete,
  Get,
  HttpCode,
  HttpStatus,
  Inject,
  Param,
  Patch,
  Post as HttpPost,
  Query,
  Res,
} from '@nestjs/common';
import { ClientRSocket } from 'nestjs-rsocket';
import type { Observable } from 'rxjs';
import type { Post } from '../messages.js';
import { sendLines } from './send-lines.js';

export const POSTS = Symbol('POSTS');

/** Validation is the service's job, since other clients call it too. */
@Controller('posts')
export class GatewayController {
  constructor(@Inject(POSTS) private readonly posts: ClientRSocket) {}

  @HttpPost()
  create(@Body() post: unknown): Observable<Post> {
    return this.posts.request<Post>('posts.create', post);
  }

  @Get()
  list(@Query('q') text: unknown, @Res() response: ServerResponse): Promise<void> {
    return sendLines(response, (signal) =>
      text
        ? this.posts.stream('posts.search', { text }, { signal })
        : this.posts.stream('posts.findAll', undefined, { signal }),
    );
  }

  @Get(':id')
  findById(@Param('id') id: string): Observable<Post> {
    return this.posts.request<Post>('posts.findById.{id}', undefined, { params: { id } });
  }

  @Patch(':id')
  update(@Param('id') id: string, @Body() changes: unknown): Observable<Post> {
    return this.posts.request<Post>('posts.update.{id}', changes, { params: { id } });
  }

  @Delete(':id')
  @HttpCode(HttpStatus.NO_CONTENT)
  delete(@Param('id') id: string): Observable<unknown> {
    return this.posts.request('posts.deleteById.{id}', undefined, { params: { id } });
  }
}
