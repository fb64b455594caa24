// Once a commit has resolved nobody sees the older state, although a prepared partition may not have heard yet.
import { expect } from 'chai';
import { Access, Count, Find, FindFlag, Get, List, Write } from '../../dist/space/protocol/data-messages.js';
import { TxFlag } from '../../dist/space/protocol/data-request.js';
import { Define } from '../../dist/space/protocol/session-messages.js';
import { IN_DOUBT_GRACE_MS } from '../../dist/space/protocol/timing.js';
import { Finish, Prepare } from '../../dist/space/protocol/transaction-messages.js';
import { bareEngine, expectNothingLeft } from '../support/engines.js';

const [OLD, NEW, OTHER] = [
  { id: 1, k: 'old' },
  { id: 1, k: 'new' },
  { id: 2, k: 'other' },
];
const WAITING = {};
const where = (k) => ['eq', 'k', k];
const all = () => ['and', []];

describe('a prepared change', () => {
  let engine, clock, owner, reader;
  const ask = (kind, args, timeoutMs = 5000) => reader.send(kind, [0, null, timeoutMs, ...args]);
  const find = (filter, access, flags = 0, timeoutMs) =>
    ask(Find, [filter, access, flags, 1, null], timeoutMs);
  const finish = (committed, xid = 'x') => owner.send(Finish, [xid, 'owner', committed, null]);
  function prepare(entry, xid = 'x') {
    owner.send(Write, [0, [xid, TxFlag.first, 1, 1000, null, null], 0, entry, 0, null]);
    expect(owner.send(Prepare, [xid, 'owner', [1, 'home']])).to.deep.equal({ result: true });
  }

  beforeEach(() => {
    let connect;
    ({ engine, clock, connect } = bareEngine());
    [owner, reader] = [connect('owner'), connect('reader')];
    for (const session of [owner, reader]) session.send(Define, [0, { name: 'Thing', id: 'id' }]);
    for (const entry of [OLD, OTHER]) ask(Write, [entry, 0, null]);
    prepare(NEW);
  });

  const CALLS = {
    'a committed read by id': [() => ask(Get, [1, null, Access.committed]), NEW, OLD],
    'a locking read by id': [() => ask(Get, [1, null, Access.shared]), NEW, OLD],
    'a committed read of the old value': [() => find(where('old'), Access.committed), [], [OLD]],
    'a committed read of the new value': [() => find(where('new'), Access.committed), [NEW], []],
    'a locking read of the new value': [() => find(where('new'), Access.shared), [NEW], []],
    'a take of the old value': [() => find(where('old'), Access.take), [], [OLD]],
    'a take of the new value': [() => find(where('new'), Access.take), [NEW], []],
    'a count of the new value': [() => ask(Count, [where('new'), Access.committed]), 1, 0],
    'a count of all': [() => ask(Count, [all(), Access.committed]), 2, 2],
    'a list': [
      () => ask(List, [all(), Access.committed, Infinity, null, null, null]),
      [NEW, OTHER],
      [OLD, OTHER],
    ],
  };

  for (const [name, [call, ifCommitted, ifAborted]] of Object.entries(CALLS)) {
    for (const committed of [true, false]) {
      it(`holds up ${name} until it is ${committed ? 'committed' : 'aborted'}`, () => {
        const answer = call();
        clock.advance(4999);
        expect(answer).to.deep.equal(WAITING);
        finish(committed);
        expect(answer).to.deep.equal({ result: committed ? ifCommitted : ifAborted });
        expectNothingLeft(engine);
      });
    }
  }

  it('gives LOCK_TIMEOUT, and never the older state, to a call that runs out of time', () => {
    for (const [name, [call]] of Object.entries(CALLS)) {
      const answer = call();
      clock.advance(5000);
      // That the old value can't be taken is true whatever the outcome.
      if (name === 'a take of the old value') expect(answer).to.deep.equal({ result: [] });
      else expect(answer.error?.code, name).to.equal('LOCK_TIMEOUT');
    }
  });

  it("lets a take that won't wait say 'none' only while the commit can't have resolved", () => {
    expect(find(where('new'), Access.take, FindFlag.wait, 0)).to.deep.equal({ result: [] });
    clock.advance(IN_DOUBT_GRACE_MS);
    expect(find(where('new'), Access.take, FindFlag.wait, 0).error.code).to.equal('LOCK_TIMEOUT');
  });

  it('holds up no dirty read, no call that has another answer, and none that it has nothing to do with', () => {
    expect(ask(Get, [1, null, Access.dirty])).to.deep.equal({ result: NEW });
    expect(find(all(), Access.committed)).to.deep.equal({ result: [OTHER] });
    expect(ask(Count, [where('other'), Access.committed])).to.deep.equal({ result: 1 });
    expect(find(where('none'), Access.take)).to.deep.equal({ result: [] });
  });

  it('holds up no call that came before it, so a count ends under steady commits', () => {
    const count = ask(Count, [all(), Access.committed]);
    prepare({ id: 3 }, 'later');
    finish(true);
    expect(count).to.deep.equal({ result: 2 });
  });

  it('goes to the take that came first, whether that waited for a match or for the outcome', () => {
    const first = find(where('late'), Access.take, FindFlag.wait);
    prepare({ id: 3, k: 'late' }, 'later');
    const second = find(where('late'), Access.take);
    finish(true, 'later');
    expect([first, second]).to.deep.equal([{ result: [{ id: 3, k: 'late' }] }, { result: [] }]);
  });

  it("outlasts its transaction's lease and connection", () => {
    owner.close();
    clock.advance(60_000);
    const read = ask(Get, [1, null, Access.committed]);
    expect(read).to.deep.equal(WAITING);
    reader.send(Finish, ['x', 'owner', true, null]);
    expect(read).to.deep.equal({ result: NEW });
  });
});
