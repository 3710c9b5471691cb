export interface Cursor<Row> {
  /** Up to `count` further rows. None means the end. */
  read(count: number): Promise<Row[]>;
  /** Never rejects. */
  close(): Promise<void>;
}

/** What the repository needs of a database, and the token to inject it by. Values always travel as parameters. */
export abstract class Database {
  abstract query<Row>(sql: string, values?: unknown[]): Promise<Row[]>;
  abstract openCursor<Row>(sql: string, values: unknown[]): Promise<Cursor<Row>>;
  abstract close(): Promise<void>;
}
