import { NotFoundException, ValidationPipe } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { RouteParam, RSocketController } from 'nestjs-rsocket';
import { CreatePostDto, type Post, SearchDto, UpdatePostDto } from '../messages.js';
import { PostIdPipe } from './post-id.pipe.js';
import { PostsRepository } from './posts.repository.js';

const validation = new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true, stopAtFirstError: true });

/** In an `@RSocketController`, an `HttpException` reaches the caller with its status and messages. */
@RSocketController('posts')
export class PostsController {
  constructor(private readonly posts: PostsRepository) {}

  @MessagePattern('create')
  create(@Payload(validation) post: CreatePostDto): Promise<Post> {
    return this.posts.create(post);
  }

  @MessagePattern('findById.{id}')
  async findById(@RouteParam('id', PostIdPipe) id: number): Promise<Post> {
    return (await this.posts.findById(id)) ?? notFound(id);
  }

  @MessagePattern('update.{id}')
  async update(@RouteParam('id', PostIdPipe) id: number, @Payload(validation) changes: UpdatePostDto): Promise<Post> {
    return (await this.posts.update(id, changes)) ?? notFound(id);
  }

  @MessagePattern('deleteById.{id}')
  async deleteById(@RouteParam('id', PostIdPipe) id: number): Promise<Post> {
    return (await this.posts.delete(id)) ?? notFound(id);
  }

  @MessagePattern('findAll')
  findAll(): AsyncIterable<Post> {
    return this.posts.list();
  }

  @MessagePattern('search')
  search(@Payload(validation) { text }: SearchDto): AsyncIterable<Post> {
    return this.posts.list(text);
  }
}

function notFound(id: number): never {
  throw new NotFoundException(`There is no post ${id}.`);
}
