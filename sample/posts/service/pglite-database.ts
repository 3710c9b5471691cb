import { PGlite } from '@electric-sql/pglite';
import { Logger } from '@nestjs/common';
import type { Cursor, Database } from './database.js';

/** PostgreSQL inside this process, in memory. */
export class PGliteDatabase implements Database {
  private readonly logger = new Logger(PGliteDatabase.name);
  private readonly pglite = new PGlite();
  private cursors = 0;

  async query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.pglite.query<Row>(sql, values)).rows;
  }

  /** PGlite has one connection, so an open transaction would block everyone. A cursor WITH HOLD needs none. */
  async openCursor<Row>(sql: string, values: unknown[]): Promise<Cursor<Row>> {
    const name = `listing_${++this.cursors}`;
    await this.query(`DECLARE ${name} NO SCROLL CURSOR WITH HOLD FOR ${sql}`, values);
    return {
      read: (count) => this.query<Row>(`FETCH ${count} FROM ${name}`),
      close: async () => void (await this.query(`CLOSE ${name}`).catch((error: unknown) => this.logger.error(error))),
    };
  }

  close(): Promise<void> {
    return this.pglite.close();
  }
}
