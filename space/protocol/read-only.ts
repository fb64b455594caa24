/** What a read-only token allows: nothing that changes anything, takes a lock, or holds up another caller for long. */
import { SpaceError } from '../model/errors.js';
import {
  Access,
  Aggregate,
  Count,
  DATA_MESSAGES,
  Explain,
  Fetch,
  Find,
  Get,
  GetMany,
  List,
  Page,
  accessOf,
} from './data-messages.js';
import type { DataMessage, DataRequest } from './data-request.js';
import type { Message } from './message.js';
import { WatchCluster } from './replication-messages.js';
import {
  BoundWork,
  Cancel,
  CancelAll,
  CheckType,
  Declare,
  Define,
  Poll,
  Status,
  Subscribe,
  Unsubscribe,
  Usage,
} from './session-messages.js';
import { SNAPSHOT_MESSAGES } from './snapshot-messages.js';
import { Lookup, Transactions } from './transaction-messages.js';

const READS = new Set<Message>([Get, GetMany, Find, List, Page, Count, Aggregate, Explain, Fetch]);

const HARMLESS = new Set<Message>([
  Declare,
  CheckType,
  Cancel,
  CancelAll,
  Subscribe,
  Poll,
  Unsubscribe,
  Status,
  Usage,
  Lookup,
  Transactions,
  WatchCluster,
  BoundWork,
  ...SNAPSHOT_MESSAGES,
]);

/** The message to serve in place of the one that a read-only caller sent. Throws `FORBIDDEN`. */
export function asReadOnly(kind: Message, args: unknown): Message {
  if (kind === Define) return Declare;
  if (HARMLESS.has(kind)) return kind;
  // A view serves nothing but reads, and takes no locks for them.
  if (DATA_MESSAGES.includes(kind as DataMessage) && typeof (args as DataRequest).tx === 'number')
    return kind;
  if (READS.has(kind)) {
    const { tx, body } = args as DataRequest;
    const access = accessOf({ kind: kind as DataMessage, body }) ?? Access.committed;
    if (tx === null && access <= Access.shared) return kind;
  }
  throw new SpaceError(
    'FORBIDDEN',
    'The token is read-only, so it can change nothing, and begin no transaction; use the full token.',
  );
}
