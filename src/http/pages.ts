/** Files that a node serves to anyone, beside its API. */
export interface Page {
  readonly contentType: string;
  readonly body: string | Uint8Array;
  readonly headers?: Readonly<Record<string, string>>;
}

/** Finds the page at a path. `path` is as it was sent, without its query. */
export type Pages = (path: string) => Promise<Page | undefined>;
