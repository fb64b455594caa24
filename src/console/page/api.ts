/** The part of the node's HTTP API that the console uses. Paths are relative, so a proxy may put them under a prefix. */

export interface Usage {
  /** When the counters were started. A new value means that they have been reset. */
  readonly since: number;
  readonly requests: number;
  readonly latency: { readonly bounds: number[]; readonly counts: number[] };
}

export interface Partition {
  readonly index: number;
  readonly primary: string | null;
  readonly backups: string[];
  readonly catchingUp: string[];
  readonly entries: number | null;
  readonly usage: Usage | null;
  readonly error: string | null;
}

export interface Cluster {
  readonly node: {
    readonly url: string;
    readonly partition: number;
    readonly role: string;
    readonly access: 'full' | 'read';
  };
  readonly partitions: Partition[];
  readonly managers: string[];
}

export interface EntryType {
  readonly name: string;
  readonly id: string;
  readonly routing: string;
  readonly version: string | null;
  readonly indexes: { readonly on: string[]; readonly ordered: boolean }[];
  readonly fifo: boolean;
  readonly fifoGroup: string | null;
  readonly entries: number;
}

export interface Transaction {
  readonly id: string;
  readonly age: number;
  readonly status: 'active' | 'prepared';
  readonly partitions: number[];
  readonly locks: number;
  readonly waitsFor: string[];
}

/** An entry, with its values left in their JSON form. */
export type Entry = Record<string, unknown>;

const REQUEST_TIMEOUT_MS = 10_000;

export class ApiError extends Error {
  /** The HTTP status, or 0 if there was no answer. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export class Api {
  token: string | undefined;

  cluster(): Promise<Cluster> {
    return this.#call('cluster');
  }

  async types(): Promise<EntryType[]> {
    return (await this.#call<{ types: EntryType[] }>('types')).types;
  }

  async transactions(): Promise<Transaction[]> {
    return (await this.#call<{ transactions: Transaction[] }>('transactions')).transactions;
  }

  async abort(id: string): Promise<void> {
    await this.#call(`transactions/${segment(id)}/abort`, '{}');
  }

  /** `template` is one JSON text. It is sent as it was typed, because parsing it here would round large integers. */
  async read(type: string, template: string, limit: number): Promise<{ entries: Entry[]; count: number }> {
    const path = `types/${segment(type)}`;
    const [{ entries }, { count }] = await Promise.all([
      this.#call<{ entries: Entry[] }>(`${path}/readMultiple`, `{"template":${template},"limit":${limit}}`),
      this.#call<{ count: number }>(`${path}/count`, `{"template":${template}}`),
    ]);
    return { entries, count };
  }

  async #call<R>(path: string, body?: string): Promise<R> {
    const headers = new Headers(body === undefined ? {} : { 'content-type': 'application/json' });
    if (this.token !== undefined) headers.set('authorization', `Bearer ${this.token}`);
    let response: Response;
    let text: string;
    try {
      const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
      const method = body === undefined ? 'GET' : 'POST';
      response = await fetch(`v1/${path}`, { method, headers, body, signal, redirect: 'error' });
      text = await response.text();
    } catch {
      throw new ApiError(0, `The node at ${location.host} doesn't answer.`);
    }
    if (response.ok) return JSON.parse(text) as R;
    throw new ApiError(response.status, explanation(text) ?? `The answer had status ${response.status}.`);
  }
}

/**
 * Extracts the node's explanation from the body of an error response. Returns undefined if the body has none,
 * as with a proxy's error page.
 */
function explanation(text: string): string | undefined {
  try {
    const { code, message } = JSON.parse(text) as { code?: string; message?: string };
    return message && `${message} (${code})`;
  } catch {
    return undefined;
  }
}

function segment(name: string): string {
  // Even escaped, these would make the browser ask for another route.
  if (name === '.' || name === '..')
    throw new Error(`A browser can't put the name "${name}" in a path; use the command line.`);
  return encodeURIComponent(name);
}
