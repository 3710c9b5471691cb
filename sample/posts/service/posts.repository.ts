import { Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import type { CreatePostDto, Post, UpdatePostDto } from '../messages.js';
import { type Cursor, Database } from './database.js';

const BATCH_ROWS = 100;

@Injectable()
export class PostsRepository implements OnModuleInit, OnApplicationShutdown {
  /** How long a listing's reader may take over one batch before the listing gives up its cursor. */
  cursorIdleMs = 1000;

  constructor(private readonly database: Database) {}

  async onModuleInit(): Promise<void> {
    await this.database.query(`CREATE TABLE IF NOT EXISTS posts (
      id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, title text NOT NULL, body text NOT NULL)`);
  }

  onApplicationShutdown(): Promise<void> {
    return this.database.close();
  }

  async create({ title, body }: CreatePostDto): Promise<Post> {
    return (await this.one('INSERT INTO posts (title, body) VALUES ($1, $2) RETURNING *', [title, body]))!;
  }

  findById(id: number): Promise<Post | undefined> {
    return this.one('SELECT * FROM posts WHERE id = $1', [id]);
  }

  update(id: number, { title, body }: UpdatePostDto): Promise<Post | undefined> {
    const sql = 'UPDATE posts SET title = COALESCE($2, title), body = COALESCE($3, body) WHERE id = $1 RETURNING *';
    return this.one(sql, [id, title, body]);
  }

  delete(id: number): Promise<Post | undefined> {
    return this.one('DELETE FROM posts WHERE id = $1 RETURNING *', [id]);
  }

  /**
   * The posts that contain `text`, fetched only as they are read. If the reader leaves, `finally` closes the cursor.
   * If it stalls, the timer does, and a new cursor goes on from the last id when the reader is back.
   */
  async *list(text = ''): AsyncGenerator<Post> {
    const sql = 'SELECT * FROM posts WHERE id > $1 AND (title ILIKE $2 OR body ILIKE $2) ORDER BY id';
    // A parameter stops SQL injection, but LIKE would still read % and _ in it as wildcards.
    const pattern = `%${text.replace(/[\\%_]/g, '\\$&')}%`;
    let cursor: Cursor<Post> | undefined;
    let idle: NodeJS.Timeout | undefined;
    const closeCursor = async (): Promise<void> => {
      const closing = cursor?.close();
      cursor = undefined;
      await closing;
    };
    try {
      for (let lastId = 0; ;) {
        cursor ??= await this.database.openCursor<Post>(sql, [lastId, pattern]);
        const posts = await cursor.read(BATCH_ROWS);
        if (posts.length === 0) return;
        lastId = posts.at(-1)!.id;
        idle = setTimeout(closeCursor, this.cursorIdleMs);
        yield* posts;
        clearTimeout(idle);
      }
    } finally {
      clearTimeout(idle);
      await closeCursor();
    }
  }

  private async one(sql: string, values: unknown[]): Promise<Post | undefined> {
    return (await this.database.query<Post>(sql, values)).at(0);
  }
}
