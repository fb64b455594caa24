/**
 * The part of `pg`'s interface that is needed here, and the checking out of a connection for exclusive use.
 */
import { SpaceError } from '../../space/model/errors.js';
import { checkArgument, rule } from '../../space/model/options.js';

/** A query's text, or `pg`'s config object for it. */
export type PostgresQuery =
  | string
  | {
      readonly text: string;
      readonly values?: unknown[];
      readonly name?: string;
      readonly rowMode?: 'array';
    };

export interface PostgresResult<Row = Record<string, unknown>> {
  readonly command: string;
  readonly rowCount: number | null;
  readonly rows: Row[];
}

/** A connected `pg.Client`, or a client checked out of a pool. */
export interface PostgresClient {
  query(text: string, values?: unknown[]): Promise<PostgresResult>;
  on(event: 'error', listener: (error: Error) => void): unknown;
  off(event: 'error', listener: (error: Error) => void): unknown;
}

/** A `pg.Pool`. */
export interface PostgresPool {
  readonly totalCount: number;
  connect(): Promise<PostgresClient & { release(destroy?: boolean): void }>;
}

export type Source = PostgresPool | PostgresClient;

export interface Checkout {
  readonly client: PostgresClient;
  /**
   * Gives the connection back. A pool closes a `suspect` one, which may be broken or still inside a
   * transaction.
   */
  release(state: 'clean' | 'suspect'): void;
}

const SOURCE = rule(
  'a pg Pool or a connected pg Client',
  (value) => typeof (value as Partial<PostgresClient> | null | undefined)?.query === 'function',
);

const inUse = new WeakSet<PostgresClient>();

export function checkSource(call: string, source: Source): void {
  checkArgument(call, 'the second argument', source, SOURCE);
}

export async function acquire(source: Source): Promise<Checkout> {
  const pooled = 'totalCount' in source ? await source.connect() : undefined;
  const client = pooled ?? (source as PostgresClient);
  if (inUse.has(client)) {
    throw new SpaceError(
      'INVALID_ARGUMENT',
      'This pg client is still in use by another transaction or recovery; pass a pool, or a client for each.',
    );
  }
  inUse.add(client);
  // Without a listener, the error of a lost connection would stop the process. The next query reports the
  // loss.
  const ignore = (): void => {};
  client.on('error', ignore);
  return {
    client,
    release(state) {
      inUse.delete(client);
      pooled?.release(state === 'suspect');
      client.off('error', ignore);
    },
  };
}

/** Runs `use` with a connection, and releases the connection whatever happens. */
export async function using<R>(checkout: Checkout, use: (client: PostgresClient) => Promise<R>): Promise<R> {
  let state: 'clean' | 'suspect' = 'suspect';
  try {
    const result = await use(checkout.client);
    state = 'clean';
    return result;
  } finally {
    checkout.release(state);
  }
}
