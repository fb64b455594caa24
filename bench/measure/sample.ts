/** The figures that a contender can report. Times and counts are for one call, unless a comment says otherwise. */
export interface Sample {
  /** The calls that were completed each second. */
  rate?: number;
  timeUs?: number;
  p50Us?: number;
  p99Us?: number;
  /** The CPU time of the client and the servers together. */
  cpuUs?: number;
  serverCpuUs?: number;
  clientCpuUs?: number;
  /** The requests that the servers received, from the client and from each other. */
  messages?: number;
  /** The growth of a server's resident memory, for each entry. */
  residentBytes?: number;
  /** The share of that growth that the server gave back when its entries were cleared. */
  returnedShare?: number;
  /** The peak of the client's live memory. */
  clientMb?: number;
  /** The duration of an event, such as a restart. */
  ms?: number;
  /** The duration of the slowest write in the sample. */
  longestWriteMs?: number;
  /** The duration of a bystander's slowest call, and that of the long work that went on meanwhile. */
  waitMs?: number;
  workMs?: number;
  /** How often a partition's epoch advanced, and how often a copy left its in-sync set. */
  newEpochs?: number;
  syncLosses?: number;
}

export type Figure = keyof Sample;

/** Lists the figures that an object has, in the order in which they were added to it. */
export const figuresIn = (values: Partial<Record<Figure, unknown>>) => Object.keys(values) as Figure[];
