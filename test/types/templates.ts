import {
  type Template,
  and,
  contains,
  exists,
  gt,
  gte,
  lt,
  lte,
  ne,
  not,
  oneOf,
  or,
  parseTemplate,
  startsWith,
} from 'tuplegrid';
import { Account, Order, account, space } from './fixtures.js';

const find = (template: Template<Account>) => space.read(Account, template);
await find({});
await find({ id: 'a', state: 'open', active: true, opened: new Date(), note: null, tags: ['a'] });
await find({ 'address.city': 'Brno', 'address.geo.lat': gte(1), address: { city: 'Brno' } });
await find({ 'extra.any.path': 1, 'scores.chess': gt(1), photo: new Uint8Array(1) });
await find({ id: account.id, note: account.note ?? null, lines: account.lines });
await find({ balance: and(gte(5), lt(9)), credit: gt(0n), opened: lte(new Date()), id: gt('a') });
await find({ balance: or(1, and(gt(5), not(7))), state: ne('closed'), note: ne(null), active: ne(true) });
await find({ state: oneOf(['open', 'closed']), balance: oneOf(1, 2), id: oneOf(account.tags) });
await find({ note: exists(), credit: exists(false), id: startsWith('a'), state: startsWith('o') });
await find({ tags: contains('a'), note: contains('a'), lines: contains({ sku: 'a', count: 1 }) });
await find({ tags: not(contains('a')), active: gt(account.active) });
await find(or({ state: 'open' }, and({ balance: gt(0) }, not({ 'address.city': oneOf('a', 'b') }))));
await find(or(...account.tags.map((id) => ({ id }))));
await find(parseTemplate('{}'));
await space.read(Account, parseTemplate('{}'));
await space.read(Account, or({ state: 'open' }, { balance: and(gt(1), lt(2)) }));

const open: Template<Account> = { state: 'open' };
const positive = gt(0);
await space.count(Account, and(open, { balance: positive }));
await space.count(Account, not(open));
await space.count(Account, { ...open, balance: 1 });
await space.count(Account, account.active ? { balance: 1 } : {});
export const byExample = (order: Order) => space.count(Order, order);
export const narrow = (partial: Partial<Account>) => space.count(Account, partial);

// @ts-expect-error no such field
await space.read(Account, { balanse: 1 });
// @ts-expect-error no such field beside a good one
await space.read(Account, { id: 'a', balanse: 1 });
// @ts-expect-error no such path
await find({ 'address.town': 'Brno' });
// @ts-expect-error a path doesn't lead into an array
await find({ 'lines.sku': 'a' });
// @ts-expect-error the wrong kind
await find({ balance: '1' });
// @ts-expect-error the wrong kind at a path
await find({ 'address.geo.lat': 'north' });
// @ts-expect-error the wrong kind in a record
await find({ 'scores.chess': 'good' });
// @ts-expect-error not one of the literals
await find({ state: 'gone' });
// @ts-expect-error an object is a literal, not a condition
await find({ balance: { $gte: 1 } });
// @ts-expect-error an array is compared whole
await find({ tags: 'a' });
// @ts-expect-error a range of another kind
await find({ balance: gte('1') });
// @ts-expect-error a number is no bigint
await find({ credit: gte(1) });
// @ts-expect-error a number is no date
await find({ opened: lt(1) });
// @ts-expect-error objects have no ranges
gt({ city: 'a' });
// @ts-expect-error not one of the literals
await find({ state: oneOf(['open', 'gone']) });
// @ts-expect-error one of another kind
await find({ balance: oneOf(1, '2') });
// @ts-expect-error not one of the literals
await find({ state: ne('gone') });
// @ts-expect-error not text
await find({ balance: startsWith('1') });
// @ts-expect-error an element of another kind
await find({ tags: contains(1) });
// @ts-expect-error neither an array nor text
await find({ balance: contains(1) });
// @ts-expect-error one part of another kind
await find({ balance: and(gte(5), lt('9')) });
// @ts-expect-error a nested part of another kind
await find({ balance: or(1, not(startsWith('a'))) });
// @ts-expect-error no such field in a part
await find(or({ id: 'a' }, { balanse: 1 }));
// @ts-expect-error no such field beside a good one in a part
await find(and({ id: 'a', balanse: 1 }));
// @ts-expect-error the wrong kind in a nested part
await find(not(or({ id: 'a' }, { balance: 'a' })));
// @ts-expect-error a condition needs a field
await find(gte(1));
// @ts-expect-error so does a combination of conditions
await find(and(gte(1), lt(2)));
// @ts-expect-error an id is no template
await find('a');
// @ts-expect-error the template can't be left out
await space.clear(Account);
