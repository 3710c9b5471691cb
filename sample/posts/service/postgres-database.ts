import { Logger } from '@nestjs/common';
import pg from 'pg';
import PgCursor from 'pg-cursor';
import type { Cursor, Database } from './database.js';

export class PostgresDatabase implements Database {
  private readonly logger = new Logger(PostgresDatabase.name);
  private readonly queries: pg.Pool;
  /** A cursor takes up a connection. With a pool of their own, cursors never keep a query waiting. */
  private readonly cursors: pg.Pool;

  constructor(url: string) {
    this.queries = this.createPool(url);
    this.cursors = this.createPool(url);
  }

  async query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.queries.query(sql, values)).rows as Row[];
  }

  async openCursor<Row>(sql: string, values: unknown[]): Promise<Cursor<Row>> {
    const connection = await this.cursors.connect();
    const cursor = connection.query(new PgCursor<Row>(sql, values));
    let isAtEnd = false;
    return {
      async read(count) {
        const rows = await cursor.read(count);
        isAtEnd = rows.length === 0;
        return rows;
      },
      // An unfinished cursor goes with its connection: `cursor.close()` would wait forever if that were broken.
      close: async () => connection.release(!isAtEnd),
    };
  }

  async close(): Promise<void> {
    await Promise.all([this.queries.end(), this.cursors.end()]);
  }

  /** Without these listeners, a connection that breaks between queries would end the process. */
  private createPool(connectionString: string): pg.Pool {
    return new pg.Pool({ connectionString, max: 10, connectionTimeoutMillis: 10_000 })
      .on('connect', (connection) => connection.on('error', (error) => this.logger.warn(error.message)))
      .on('error', () => undefined);
  }
}
