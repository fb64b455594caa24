/**
 * The two operations behind backup and restore, which carry what other calls leave to the space: versions and expiry
 * times.
 */
import { SpaceError, show } from '../../model/errors.js';
import { MATCH_ALL } from '../../model/filter.js';
import { fieldOf } from '../../model/paths.js';
import type { Shape } from '../../model/shape.js';
import type { Entry, Id } from '../../model/values.js';
import { Access, type Dump, type Load } from '../../protocol/data-messages.js';
import type { BodyOf } from '../../protocol/data-request.js';
import type { ResultOf } from '../../protocol/message.js';
import { visibleValue } from '../isolation/visibility.js';
import { type Call, Wait } from '../state/call.js';
import { Iterations } from '../state/iterations.js';
import { waitForRows } from './by-id.js';
import type { Context } from './context.js';
import { page } from './page.js';
import { checkEntry, checkStorable, put, refuseAt } from './write.js';

export function dump(
  context: Context,
  call: Call,
  { limit, cursor }: BodyOf<typeof Dump>,
): ResultOf<typeof Dump> | Wait {
  const everything = { filter: MATCH_ALL, access: Access.committed, limit, select: null, cursor };
  // A backup holds the entries still, and must give them in their true order, whatever others are iterating over.
  const found = page(context, call, everything, new Iterations());
  if (found instanceof Wait) return found;
  const { rows, shape } = call.table;
  const saved = found.entries.map((entry) => ({ entry, expiresAt: rows.get(shape.keyOf(entry))!.expiresAt }));
  return { saved, next: found.next };
}

export function load(context: Context, call: Call, { saved }: BodyOf<typeof Load>): null | Wait {
  const { table } = call;
  const { shape } = table;
  const entries = saved.map(({ entry }) => entry);
  const keys = entries.map((entry) => checkEntry(context, shape, entry));
  for (const entry of entries) checkVersion(shape, entry);
  const rows = keys.map((key) => table.rows.get(key));
  const locked = waitForRows(call, rows, Access.take);
  if (locked) return locked;

  const seen = new Set<Id>();
  keys.forEach((key, at) => {
    const row = rows[at];
    if (seen.has(key) || (row && visibleValue(call, row, Access.take))) {
      const message = `${shape.describe(entries[at]!)} already exists, so it can't be restored.`;
      throw refuseAt(context, call, key, new SpaceError('ENTRY_EXISTS', message));
    }
    seen.add(key);
  });
  const covered = checkStorable(context, call, entries);
  if (covered) return covered;
  call.session.restoring = true;
  saved.forEach(({ entry, expiresAt }, at) =>
    put(context, call, rows[at] ?? table.rows.getOrAdd(keys[at]!), entry, expiresAt),
  );
  return null;
}

function checkVersion(shape: Shape, entry: Entry): void {
  const { version } = shape.definition;
  const value = version === null ? 1 : fieldOf(entry, version);
  if (Number.isSafeInteger(value) && (value as number) >= 1) return;
  throw new SpaceError(
    'INVALID_ENTRY',
    `${shape.describe(entry)} has ${show(value)} for its version, which must be a whole number from 1.`,
  );
}
