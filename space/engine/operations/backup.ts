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
import { isVisible } from '../isolation/visibility.js';
import type { Steps } from '../slicing/slicer.js';
import { type Call, Wait } from '../state/call.js';
import { rowFor, waitForRows } from './by-id.js';
import type { Context } from './context.js';
import { readPage } from './page.js';
import { checkEntry, checkStorable, put, refuseAt } from './write.js';

export function* dump(
  context: Context,
  call: Call,
  { limit, cursor }: BodyOf<typeof Dump>,
): Steps<ResultOf<typeof Dump> | Wait> {
  const everything = { filter: MATCH_ALL, access: Access.committed, limit, select: null, cursor };
  // A backup reads entries that hold still, and must give them in their true order, whatever others are iterating over.
  const found = yield* readPage(context, call, everything, undefined, ({ value, expiresAt }) => ({
    entry: value,
    expiresAt,
  }));
  return found instanceof Wait ? found : { saved: found.items, next: found.next };
}

export function load(context: Context, call: Call, { saved }: BodyOf<typeof Load>): null | Wait {
  const { table } = call;
  const { shape } = table;
  const entries = saved.map(({ entry }) => entry);
  const keys = entries.map((entry) => checkEntry(context, shape, entry));
  for (const entry of entries) checkVersion(shape, entry);
  const rows = keys.map((key) => rowFor(context, call, key, Access.take));
  const locked = waitForRows(call, rows, Access.take);
  if (locked) return locked;

  const seen = new Set<Id>();
  keys.forEach((key, at) => {
    const row = rows[at];
    if (seen.has(key) || (row && isVisible(call, row, Access.take))) {
      const message = `${shape.describe(entries[at]!)} already exists, so it can't be restored.`;
      throw refuseAt(context, call, key, new SpaceError('ENTRY_EXISTS', message));
    }
    seen.add(key);
  });
  const covered = checkStorable(context, call, entries);
  if (covered) return covered;
  call.session.restoring = true;
  saved.forEach(({ entry, expiresAt }, at) =>
    put(context, call, rows[at] ?? table.add(keys[at]!), entry, expiresAt),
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
