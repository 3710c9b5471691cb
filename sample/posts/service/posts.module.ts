import { type DynamicModule, Module } from '@nestjs/common';
import { Database } from './database.js';
import { PGliteDatabase } from './pglite-database.js';
import { PostgresDatabase } from './postgres-database.js';
import { PostsController } from './posts.controller.js';
import { PostsRepository } from './posts.repository.js';

@Module({ controllers: [PostsController], providers: [PostsRepository] })
export class PostsModule {
  static register(databaseUrl: string | undefined): DynamicModule {
    const useFactory = (): Database => (databaseUrl ? new PostgresDatabase(databaseUrl) : new PGliteDatabase());
    return { module: PostsModule, providers: [{ provide: Database, useFactory }] };
  }
}
