/** The requests about a connection's own state, and about the node. */
import { type TypeDefinition, toDefinition } from '../model/type-definition.js';
import type { Entry } from '../model/values.js';
import * as is from './checks.js';
import { type ValueOf, fields, listOf, unchecked } from './layout.js';
import { type Message, message } from './message.js';
import { filter } from './query-layouts.js';

const definition: is.Check<TypeDefinition> = (value) => toDefinition(is.object(value).name, value);

/** Registers a type, and names it `typeId` on this connection. If that fails, so does each use of that id. */
export const Define = message({ code: 20, name: 'define', args: { typeId: is.natural, definition } });

/** Fails as `Define` would, and changes nothing. It lets a type that one partition refuses stay off all the others. */
export const CheckType = message({ code: 30, name: 'checkType', since: 1, args: { definition } });

/**
 * This is `Define` for a caller that may only read. It adds nothing to the space, and the connection then holds no
 * lock.
 */
export const Declare: typeof Define = { ...Define, code: 28, name: 'declare' };

/** Ends a waiting call, which answers `CANCELLED`. After a peek it says that the offered entry is free again. */
export const Cancel = message({ code: 21, name: 'cancel', args: { callId: is.natural } });

/** The other partitions have answered a scattered find, so this call is now all that its caller waits for. */
export const OnlyWait = message({ code: 31, name: 'onlyWait', since: 1, args: { callId: is.natural } });

/** The call's timeout also bounds how long it may work, and not only how long it may wait. */
export const BoundWork = message({ code: 70, name: 'boundWork', since: 1, args: { callId: is.natural } });

/** The handle is closing, so all its waiting calls answer `CLOSED`. */
export const CancelAll = message({ code: 27, name: 'cancelAll', args: {} });

export const EVENT_KINDS = ['write', 'update', 'take', 'expire', 'unmatch'] as const;

export type EventKind = (typeof EVENT_KINDS)[number];

const event = fields({
  kind: unchecked<EventKind>(),
  entry: unchecked<Entry>(),
  previous: unchecked<Entry | null>(),
});

export type EventData = ValueOf<typeof event>;

export const Subscribe = message({
  code: 22,
  name: 'subscribe',
  args: {
    subscriptionId: is.natural,
    typeId: is.natural,
    filter,
    kinds: is.listOf(is.among(EVENT_KINDS)),
    /** The present matches are delivered first. */
    initial: is.boolean,
    /** Entries are cut down to their id and routing fields. */
    keysOnly: is.boolean,
  },
});

/** Waits for events, so that the subscriber sets the pace. `gap` says that some before these were dropped. */
export const Poll = message({
  code: 23,
  name: 'poll',
  args: { subscriptionId: is.natural },
  result: fields({ gap: unchecked<boolean>(), events: listOf(event) }),
});

export const Unsubscribe = message({ code: 24, name: 'unsubscribe', args: { subscriptionId: is.natural } });

export interface StatusData {
  types: { definition: TypeDefinition; entries: number }[];
  managers: string[];
}

export const Status = message({ code: 25, name: 'status', args: {}, result: unchecked<StatusData>() });

/** What a node has counted since the time `since`. Latency is in milliseconds; the last count has no bound. */
export interface UsageData {
  since: number;
  requests: number;
  latency: { bounds: number[]; counts: number[]; sum: number };
}

/** The node answers it, and not its engine. */
export const Usage = message({ code: 29, name: 'usage', args: {}, result: unchecked<UsageData>() });

/** The node lists the manager for as long as this connection lasts. */
export const AnnounceManager = message({ code: 26, name: 'announceManager', args: { url: is.name } });

export const SESSION_MESSAGES: readonly Message[] = [
  Define,
  Declare,
  CheckType,
  Cancel,
  CancelAll,
  OnlyWait,
  BoundWork,
  Subscribe,
  Poll,
  Unsubscribe,
  Status,
  Usage,
  AnnounceManager,
];
