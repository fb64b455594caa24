/** What a read-only token allows: nothing that changes anything, takes a lock, or holds up another caller. */
import { SpaceError } from '../model/errors.js';
import { Access, Aggregate, Count, Explain, Fetch, Find, Get, GetMany, List, Page } from './data-messages.js';
import type { Message } from './message.js';
import { WatchCluster } from './replication-messages.js';
import {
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
import { Lookup, Transactions } from './transaction-messages.js';

/** Each read, with the place of its `access` among its arguments. */
const READS = new Map<Message, number | undefined>([
  ...[Get, GetMany].map((kind): [Message, number] => [kind, 5]),
  ...[Find, List, Page, Count, Aggregate].map((kind): [Message, number] => [kind, 4]),
  [Explain, undefined],
  [Fetch, undefined],
]);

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
]);

/** The message to serve in place of the one that a read-only caller sent. Throws `FORBIDDEN`. */
export function asReadOnly(kind: Message, args: readonly unknown[]): Message {
  if (kind === Define) return Declare;
  if (HARMLESS.has(kind)) return kind;
  const place = READS.get(kind);
  if (
    READS.has(kind) &&
    args[1] === null &&
    (place === undefined || (args[place] as Access) <= Access.shared)
  )
    return kind;
  throw new SpaceError(
    'FORBIDDEN',
    'The token is read-only, so it can change nothing, and begin no transaction; use the full token.',
  );
}
