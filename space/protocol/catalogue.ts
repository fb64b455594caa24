import { DATA_MESSAGES } from './data-messages.js';
import type { Message } from './message.js';
import { REPLICATION_MESSAGES } from './replication-messages.js';
import { SESSION_MESSAGES } from './session-messages.js';
import { SNAPSHOT_MESSAGES } from './snapshot-messages.js';
import { TRANSACTION_MESSAGES } from './transaction-messages.js';

/** Every message, by its code. */
export const MESSAGES: ReadonlyMap<unknown, Message> = new Map(
  [
    ...DATA_MESSAGES,
    ...SESSION_MESSAGES,
    ...SNAPSHOT_MESSAGES,
    ...TRANSACTION_MESSAGES,
    ...REPLICATION_MESSAGES,
  ].map((kind) => [kind.code, kind]),
);
