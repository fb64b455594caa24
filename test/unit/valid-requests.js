// Well-formed requests of every kind, on so few entries and transactions that they often meet.
import fc from 'fast-check';
import { Access } from '../../dist/space/protocol/data-messages.js';

export const TYPES = [
  {
    name: 'Plain',
    id: 'id',
    version: 'v',
    fields: { k: 'number?' },
    indexes: [{ on: 'k', ordered: true }, { on: 'tags' }],
  },
  { name: 'Grouped', id: 'id', routing: 'g', fifoGroup: 'g' },
  { name: 'Bare', id: 'id' },
];
export const XIDS = ['a', 'b', 'c', 'd'];

const one = fc.constantFrom;
const args = (...parts) =>
  fc.tuple(...parts.map((part) => (part instanceof fc.Arbitrary ? part : fc.constant(part))));
const few = (arbitrary) => fc.array(arbitrary, { maxLength: 3 });
const maybe = (arbitrary) => fc.option(arbitrary, { freq: 2 });

const [small, flag, xid, type, access] = [fc.nat(2), fc.boolean(), one(...XIDS), fc.nat(2), fc.nat(4)];
const [key, share, history] = [one('key', 'key', 'share'), 'share', one('history', 'home')];
const [limit, lease, field] = [
  one(0, 1, 1, 2, Infinity),
  one(5, 100, Infinity),
  one('id', 'k', 'g', 'tags', 'at.k'),
];
const header = args(
  xid,
  one(1, 1, 1, 3, 5, 7, 9, 13, 33, 65, 129, 137, 0),
  small,
  one(500, Infinity),
  maybe(xid),
  maybe(one(share)),
);
const entry = fc.record(
  { id: small, g: fc.nat(1), k: small, v: one(1, 2), tags: few(small) },
  { noNullPrototype: true },
);
const term = fc.oneof(
  args(one('eq', 'eq', 'gte', 'lt', 'contains'), field, small),
  args('oneOf', field, few(small)),
);
const filter = fc.oneof(term, args('and', []), args(one('and', 'or', 'not'), few(term)));
const ordering = maybe(args(args(field, one('asc', 'desc'))));
const [home, reason] = [args(small, history), maybe(one(['DEADLOCK', 'why', true, null]))];
const edits = args(
  fc.oneof(args(one('$set', '$inc', '$push', '$pull'), field, small), args('$unset', field, true)),
);
const view = fc.nat(1);
const data = (...parts) =>
  args(type, fc.oneof(one(null), header, header, xid), one(0, 20, Infinity), ...parts);
const viewed = (...parts) => args(type, view, one(0, 20, Infinity), ...parts);

const STEPS = {
  write: data(entry, one(0, 0, 1, 2), maybe(lease)),
  writeMany: data(few(entry), one(0, 0, 1, 2), maybe(lease)),
  overwrite: data(
    few(entry),
    one(0, 0, 1, 2),
    maybe(lease),
    few(few(args(few(one('v', 'k', 'at')), maybe(small)))),
  ),
  get: data(small, maybe(small), access),
  find: data(filter, access, fc.nat(31), limit, ordering),
  clear: data(filter, maybe(small)),
  change: data(filter, edits, maybe(small)),
};
const steps = fc.oneof(
  ...Object.values(STEPS).map((step, at) => args([1, 2, 19, 3, 5, 10, 11][at], step, maybe(small))),
);

const DATA = {
  ...STEPS,
  getMany: data(few(small), maybe(small), access),
  list: data(filter, access, limit, ordering, maybe(few(field)), maybe(args(maybe(xid)))),
  page: data(filter, access, limit, maybe(few(field)), maybe(args(small, fc.nat(9)))),
  count: data(filter, access),
  aggregate: data(
    filter,
    access,
    fc.record({ groupBy: field, sum: field, min: field }, { noNullPrototype: true }),
  ),
  renew: data(small, maybe(small), lease),
  explain: data(filter, limit, ordering),
  claim: data(filter, args(one(0, 10), one(1, 3), flag)),
  fetch: data(small, maybe(small)),
  dump: data(limit, maybe(args(small, fc.nat(9)))),
  load: data(few(args(entry, lease))),
  atomic: args(type, null, one(0, 20, Infinity), few(steps)),
};

const VIEWS = {
  hold: args(view, one(5, 50, 5000)),
  openView: args(view, one(false, false, true), few(xid), one(5, 1000, 60_000)),
  renewView: args(view, one(5, 1000)),
  closeView: args(view),
  get: viewed(small, maybe(small), Access.committed),
  getMany: viewed(few(small), maybe(small), Access.committed),
  find: viewed(filter, Access.committed, fc.nat(31), limit, ordering),
  list: viewed(filter, Access.committed, limit, ordering, maybe(few(field)), maybe(args(maybe(xid)))),
  page: viewed(filter, Access.committed, limit, maybe(few(field)), maybe(args(small, fc.nat(9)))),
  count: viewed(filter, Access.committed),
  aggregate: viewed(
    filter,
    Access.committed,
    fc.record({ groupBy: field, sum: field }, { noNullPrototype: true }),
  ),
  dump: viewed(limit, maybe(args(small, fc.nat(9)))),
};

const CONTROLS = {
  define: args(type, one(...TYPES, { ...TYPES[2], indexes: [{ on: ['k', 'g'], ordered: true }] })),
  declare: args(type, one(...TYPES)),
  checkType: args(one(...TYPES, { ...TYPES[2], fields: { k: 'string?' } })),
  cancel: args(fc.nat(60)),
  cancelAll: args(),
  onlyWait: args(fc.nat(60)),
  boundWork: args(fc.nat(60)),
  subscribe: args(small, type, filter, few(one('write', 'update', 'take', 'expire', 'unmatch')), flag, flag),
  poll: args(small),
  unsubscribe: args(small),
  status: args(),
  usage: args(),
  announceManager: args('ws://127.0.0.1:1'),
  enrol: args(header, maybe(home)),
  claimId: args(header),
  extend: args(xid, lease),
  undo: args(xid, key, fc.nat(60)),
  prepare: args(xid, key, home),
  commit: args(xid, key, history, few(small), few(xid)),
  abort: args(xid, key, history, reason),
  finish: args(xid, key, flag, reason),
  confirm: args(xid, key, few(small)),
  heard: args(few(xid)),
  inquire: args(xid, history),
  lookup: args(xid),
  release: args(xid, xid),
  held: args(),
  register: args(xid, share, small, xid),
  enter: args(xid, share),
  leave: args(xid, share, maybe(one('no')), maybe(few(xid))),
  seal: args(xid),
  waits: args(),
  waitsOf: args(few(xid)),
  breakDeadlock: args(fc.nat(60), xid, xid, one('lock', 'queue', 'any')),
  intervene: args(xid, one('abort', 'resolve-commit', 'resolve-abort')),
  transactions: args(),
  coordinate: args(xid, key, null, home, few(small), few(xid)),
  watchCluster: args(small),
  acceptLoss: args(),
  follow: args(small, xid),
  part: args(fc.uint8Array()),
  append: args(small, small, one(0, 1, 2), fc.uint8Array()),
  beginCopy: args(history, small, small),
  slice: args(fc.uint8Array()),
  endCopy: args(),
};

const named = (kinds) => fc.oneof(...Object.entries(kinds).map(([name, arbitrary]) => args(name, arbitrary)));

/** `[name, arguments]` */
export const requests = fc.oneof(
  ...[STEPS, DATA, CONTROLS].map((kinds) => ({ arbitrary: named(kinds), weight: 2 })),
  named(VIEWS),
);
