/** The calls on entries as HTTP has them: each body holds the call's arguments and options, by name. */
import { ReadModifiers, WriteModifiers } from '../../../space/model/modifiers.js';
import type { Fields } from '../route.js';
import { COUNT, ENTRY, ID, MILLISECONDS, TEXT, about, among, listOf, orNull, record } from '../schemas.js';

export interface Operation {
  readonly summary: string;
  readonly effect: 'reads' | 'changes' | 'takes';
  /**
   * The call's arguments, in the order of its parameters. All are required, except the template if
   * `matchesAll` is set.
   */
  readonly args: Fields;
  readonly matchesAll?: true;
  readonly options: Fields;
  /** The answer's only field, which holds the call's result. */
  readonly gives: Fields;
}

const template = about('Which entries match, as in {"region":"eu","price":{"$gte":5}}; {} matches all.', {
  type: 'object',
});
const routing = about('The routing value, if the type has a routing field.', ID);
const lease = about('The entry expires after this long.', { type: 'number', exclusiveMinimum: 0 });
const expect = about('How many entries must match, or nothing is changed.', COUNT);

const LOCKING = {
  timeout: about(
    'How long to wait for locks; 5000 by default. If it is given, it also bounds a long query, change or clear.',
    MILLISECONDS,
  ),
};
const WAITING = { timeout: about('How long to wait for a match; 0 by default.', MILLISECONDS) };
const modifiers = among(...Object.values(ReadModifiers));
const READ = { ...LOCKING, modifiers };
const WRITE = { ...LOCKING, lease, modifiers: among(...Object.values(WriteModifiers)) };
const MANY = { limit: COUNT, orderBy: { type: 'object', additionalProperties: among('asc', 'desc') } };

const ONE = { entry: orNull(ENTRY) };
const SEVERAL = { entries: listOf(ENTRY) };
const BY_TEMPLATE = { args: { template }, matchesAll: true } as const;

export const OPERATIONS = {
  write: {
    summary: 'Stores an entry, and gives it as stored',
    effect: 'changes',
    args: { entry: ENTRY },
    options: WRITE,
    gives: { entry: ENTRY },
  },
  writeMultiple: {
    summary: 'Stores all the entries or none',
    effect: 'changes',
    args: SEVERAL,
    options: WRITE,
    gives: SEVERAL,
  },
  read: {
    summary: 'A match or null. With a timeout it waits for one',
    effect: 'reads',
    ...BY_TEMPLATE,
    options: { ...WAITING, modifiers },
    gives: ONE,
  },
  take: {
    summary: 'Removes and gives a match that nobody has locked, or null. With a timeout it waits for one',
    effect: 'takes',
    ...BY_TEMPLATE,
    options: WAITING,
    gives: ONE,
  },
  readIfExists: {
    summary: 'Like read, but waits only for locked matches, so null means that there is none',
    effect: 'reads',
    ...BY_TEMPLATE,
    options: READ,
    gives: ONE,
  },
  takeIfExists: {
    summary: 'Like take, but waits only for locked matches, so null means that there is none',
    effect: 'takes',
    ...BY_TEMPLATE,
    options: LOCKING,
    gives: ONE,
  },
  readById: {
    summary: 'The entry with an id, or null',
    effect: 'reads',
    args: { id: ID },
    options: { ...READ, routing },
    gives: ONE,
  },
  readByIds: {
    summary: 'The entry or null for each id, in order',
    effect: 'reads',
    args: { ids: listOf(ID) },
    options: { ...READ, routing },
    gives: { entries: listOf(orNull(ENTRY)) },
  },
  takeById: {
    summary: 'Removes and gives the entry with an id, or null',
    effect: 'takes',
    args: { id: ID },
    options: { ...LOCKING, routing },
    gives: ONE,
  },
  readMultiple: {
    summary: 'The matches',
    effect: 'reads',
    ...BY_TEMPLATE,
    options: {
      ...READ,
      ...MANY,
      select: about('The fields to give.', listOf(TEXT)),
      lockedBy: about('Only those that the transaction with this id has locked, or none has.', orNull(TEXT)),
    },
    gives: SEVERAL,
  },
  takeMultiple: {
    summary: 'Removes and gives the matches that nobody has locked. With a timeout it waits for at least one',
    effect: 'takes',
    args: { template },
    options: { ...WAITING, ...MANY },
    gives: SEVERAL,
  },
  count: {
    summary: 'How many entries match',
    effect: 'reads',
    ...BY_TEMPLATE,
    options: READ,
    gives: { count: COUNT },
  },
  clear: {
    summary: 'Removes all matches',
    effect: 'changes',
    args: { template },
    options: { ...LOCKING, expect },
    gives: { count: COUNT },
  },
  change: {
    summary: 'Changes all matches in place',
    effect: 'changes',
    args: {
      template,
      changes: about('$set, $unset, $inc, $push and $pull, as in {"$inc":{"balance":-30}}.', {
        type: 'object',
      }),
    },
    options: { ...LOCKING, expect },
    gives: { count: COUNT },
  },
  aggregate: {
    summary: 'Counts and measures the matches. Each option names a field',
    effect: 'reads',
    ...BY_TEMPLATE,
    options: { ...READ, groupBy: TEXT, sum: TEXT, min: TEXT, max: TEXT, avg: TEXT },
    gives: {
      rows: listOf(
        record({ group: {}, count: COUNT, sum: {}, min: {}, max: {}, avg: {} }, ['group', 'count']),
      ),
    },
  },
} as const satisfies Record<string, Operation>;
