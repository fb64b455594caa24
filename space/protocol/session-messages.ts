/** The requests about a connection's own state, and about the node. */
import type { Filter } from '../model/filter.js';
import { type TypeDefinition, toDefinition } from '../model/type-definition.js';
import type { Entry } from '../model/values.js';
import * as is from './checks.js';
import { filter } from './data-messages.js';
import { type Message, message } from './message.js';

const definition: is.Check<TypeDefinition> = (value) => toDefinition(is.object(value).name, value);

/** Registers a type, and names it `handle` on this connection. If that fails, so does each use of the handle. */
export const Define = message<[handle: number, definition: TypeDefinition], null>(20, 'define', [
  is.natural,
  definition,
]);

/** Fails as `Define` would, and changes nothing. It lets a type that one partition refuses stay off all the others. */
export const CheckType = message<[definition: TypeDefinition], null>(30, 'checkType', [definition], {
  since: 1,
});

/** `Define` for a caller that may only read. It adds nothing to the space, and marks the connection as one that holds no lock. */
export const Declare: typeof Define = { ...Define, code: 28, name: 'declare' };

/** Ends a waiting call, which answers `CANCELLED`. After a peek it says that the offered entry is free again. */
export const Cancel = message<[callId: number], null>(21, 'cancel', [is.natural]);

/** The other partitions have answered a scattered find, so this call is now all that its caller waits for. */
export const OnlyWait = message<[callId: number], null>(31, 'onlyWait', [is.natural], { since: 1 });

/** The handle is closing: all its waiting calls answer `CLOSED`. */
export const CancelAll = message<[], null>(27, 'cancelAll', []);

export const EVENT_KINDS = ['write', 'update', 'take', 'expire', 'unmatch'] as const;

export type EventKind = (typeof EVENT_KINDS)[number];

export type EventData = [kind: EventKind, entry: Entry, previous: Entry | null];

/** `keysOnly` cuts entries down to their id and routing fields. */
export const Subscribe = message<
  [
    subscription: number,
    type: number,
    filter: Filter,
    kinds: EventKind[],
    initial: boolean,
    keysOnly: boolean,
  ],
  null
>(22, 'subscribe', [
  is.natural,
  is.natural,
  filter,
  is.listOf(is.among(EVENT_KINDS)),
  is.boolean,
  is.boolean,
]);

/** Waits for events. The subscriber sets the pace; `gap` says that some before these were dropped. */
export const Poll = message<[subscription: number], [gap: boolean, events: EventData[]]>(23, 'poll', [
  is.natural,
]);

export const Unsubscribe = message<[subscription: number], null>(24, 'unsubscribe', [is.natural]);

export interface StatusData {
  types: { definition: TypeDefinition; entries: number }[];
  managers: string[];
}

export const Status = message<[], StatusData>(25, 'status', []);

/** What a node has counted since the time `since`. Latency is in milliseconds; the last count has no bound. */
export interface UsageData {
  since: number;
  requests: number;
  latency: { bounds: number[]; counts: number[]; sum: number };
}

/** The node answers it, and not its engine. */
export const Usage = message<[], UsageData>(29, 'usage', []);

/** The node lists the manager for as long as this connection lasts. */
export const AnnounceManager = message<[url: string], null>(26, 'announceManager', [is.name]);

export const SESSION_MESSAGES: readonly Message[] = [
  Define,
  Declare,
  CheckType,
  Cancel,
  CancelAll,
  OnlyWait,
  Subscribe,
  Poll,
  Unsubscribe,
  Status,
  Usage,
  AnnounceManager,
];
