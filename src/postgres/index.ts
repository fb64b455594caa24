/** `tuplegrid/postgres`: rows and entries that commit together. It never loads `pg`; it is handed a pool or a client. */
export type { PostgresClient, PostgresPool, PostgresQuery, PostgresResult } from './connection.js';
export { type PostgresTransaction, joinPostgres } from './join.js';
export { type PostgresRecovery, type PostgresRecoveryOptions, recoverPostgres } from './recovery.js';
