/**
 * The requests that take a snapshot. The client asks every partition to hold back its commits. Once all do, it opens a
 * view on each, which ends the hold. So there is a moment at which no partition commits, and all views show that moment.
 */
import * as is from './checks.js';
import { fields, unchecked } from './layout.js';
import { type Message, message } from './message.js';

/** No hold lasts longer than this, whatever is asked for. */
export const MAX_HOLD_MS = 800;

const viewId = is.natural;
/** How long the caller should wait before its next hold, so that writers have most of the time. */
const restMs = unchecked<number>();

/**
 * Holds back commits until the view is opened or closed, or for `holdMs`. It gives the two-phase commits that have been
 * decided here and may not have reached all their partitions, or null if writers have been held up too much of late.
 */
export const Hold = message({
  code: 71,
  name: 'hold',
  since: 1,
  args: { viewId, holdMs: is.duration },
  result: fields({ decided: unchecked<string[] | null>(), restMs }),
});

/**
 * Opens a view of the partition as it is, with the prepared transactions among `decided` as if they had committed. With
 * `held`, it opens nothing if the hold has run out meanwhile. A space of one partition needs no hold.
 */
export const OpenView = message({
  code: 72,
  name: 'openView',
  since: 1,
  args: { viewId, held: is.boolean, decided: is.listOf(is.name), leaseMs: is.duration },
  result: fields({ opened: unchecked<boolean>(), restMs }),
});

/** Lets an open view last for this long from now. */
export const RenewView = message({
  code: 73,
  name: 'renewView',
  since: 1,
  args: { viewId, leaseMs: is.duration },
});

/** Ends a view, or the hold for one. */
export const CloseView = message({ code: 74, name: 'closeView', since: 1, args: { viewId } });

export const SNAPSHOT_MESSAGES: readonly Message[] = [Hold, OpenView, RenewView, CloseView];
