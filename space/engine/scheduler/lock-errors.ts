/** Errors that name the entry and the holder. */
import { SpaceError, show } from '../../model/errors.js';
import type { Call, Wait } from '../state/call.js';
import type { Row } from '../state/row.js';
import type { Txn } from '../state/txn.js';
import { firstInLine } from './waiting-changes.js';

function describeRow(row: Row): string {
  const { table } = row;
  const entry = row.value ?? row.pending;
  if (entry) return table.shape.describe(entry);
  return table.shape.routed ? `an absent ${table.shape.name}` : `${table.shape.name} ${show(row.key)}`;
}

const describeTxn = (txn: Txn): string =>
  txn.singleCall ? 'a call on several entries' : `transaction ${show(txn.id)}`;

function describeWait(call: Call, wait: Wait): string {
  if (wait.gate) return `long work on ${call.table.shape.name} is under way`;
  if (wait.behind) {
    const first = firstInLine(wait.behind);
    return `it follows an earlier call on the same entries${first.wait ? `, and ${describeWait(first, first.wait)}` : ''}`;
  }
  for (const row of wait.rows) {
    const holder = row.lock?.holders().find((txn) => txn !== call.txn);
    if (holder) return `${describeRow(row)} is locked by ${describeTxn(holder)}`;
  }
  const { name } = call.table.shape;
  const [holder] = wait.txns;
  if (!holder) return `${name} is locked`;
  if (wait.doubt)
    return `${call.table.shape.describe(wait.doubt)} is locked by ${describeTxn(holder)}, whose outcome is not yet known here`;
  if (wait.values && holder.singleCall)
    return `${describeTxn(holder)} covers the range of ${name} that this call writes to`;
  if (!wait.values && !wait.yields)
    return `${describeTxn(holder)} has changed the range of ${name} that this call reads`;
  return `the serializable ${describeTxn(holder)} has read the range of ${name} that this call writes to`;
}

export function lockTimeout(call: Call, wait: Wait): SpaceError {
  return new SpaceError(
    'LOCK_TIMEOUT',
    `The call ran out of time: ${describeWait(call, wait)}. Try again, give a longer timeout, or end that transaction sooner.`,
  );
}

export function workTimeout({ job, table }: Call): SpaceError {
  const work = job ? `its work on ${table.shape.name} was` : `other long work on ${table.shape.name} was`;
  return new SpaceError(
    'LOCK_TIMEOUT',
    `The call ran out of time while ${work} under way, and has changed nothing. Give it a longer timeout, or none.`,
  );
}

export function deadlock(call: Call): SpaceError {
  return new SpaceError(
    'DEADLOCK',
    `Transaction ${show(call.txn!.id)} was aborted as the youngest in a deadlock: ${describeWait(call, call.wait!)}. ` +
      'Run it again, as space.transaction does, or lock entries in one order.',
  );
}

/**
 * Only the client's own retry sees this. It has the code of a deadlock because it too is cured by running the call
 * again.
 */
export const OUTDATED = new SpaceError(
  'DEADLOCK',
  'A call that spans partitions was aborted, because a new match was committed while it ran.',
);
