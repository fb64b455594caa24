import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { rejection, until } from '../support/waiting.js';
import { withNode } from './support.js';

const Account = defineType('Account', { id: 'id' });
const WRITE = 'POST /v1/types/Account/write';

describe('a transaction over HTTP', () => {
  const node = withNode({ limits: { transactions: 3 } });
  let http;
  const outcome = async ({ id }) => (await http.ok(`GET /v1/transactions/${encodeURIComponent(id)}`)).outcome;
  const count = async (client) => (await client.call('Account', 'count')).count;
  async function writing(id, options) {
    const tx = await http.begin(options);
    await tx.ok(WRITE, { entry: { id } });
    return tx;
  }
  beforeEach(() => (http = node.http).ok('PUT /v1/types/Account', { id: 'id' }));

  it('shows its work at its commit, which can be asked about and repeated', async () => {
    const tx = await writing(1);
    expect([await count(tx), await count(http), await outcome(tx)]).to.deep.equal([1, 0, 'active']);
    const commits = [
      ...(await Promise.all([1, 2].map(() => tx.ok('POST /v1/commit')))),
      await tx.ok('POST /v1/commit'),
    ];
    expect(commits).to.deep.equal(Array(3).fill({ id: tx.id, outcome: 'committed' }));
    expect([await count(http), await outcome(tx)]).to.deep.equal([1, 'committed']);
    await tx.refused(409, 'TRANSACTION_ENDED', 'POST /v1/abort');
    await tx.refused(409, 'TRANSACTION_ENDED', WRITE, { entry: { id: 2 } });
    expect(await outcome({ id: 'never' })).to.equal('unknown');
  });

  it('leaves nothing after an abort', async () => {
    const tx = await writing(1);
    await tx.refused(400, 'INVALID_ARGUMENT', 'POST /v1/commit', { timeout: 'soon' });
    for (let times = 0; times < 2; times++)
      expect((await tx.ok('POST /v1/abort')).outcome).to.equal('aborted');
    await tx.refused(409, 'TRANSACTION_ENDED', 'POST /v1/commit');
    expect([await count(http), await outcome(tx)]).to.deep.equal([0, 'aborted']);
  });

  it("can't be used by its id, and an empty header isn't taken for none", async () => {
    const tx = await writing(1, { id: 'order 17' });
    for (const guess of [tx.id, '', tx.secret.slice(1)]) {
      const stranger = http.with({ 'tuplegrid-transaction': guess });
      await stranger.refused(409, 'TRANSACTION_ENDED', WRITE, { entry: { id: 2 } });
      for (const end of ['commit', 'abort', 'renew'])
        await stranger.refused(409, 'TRANSACTION_ENDED', `POST /v1/${end}`);
    }
    await http.refused(400, 'INVALID_ARGUMENT', 'POST /v1/commit');
    await tx.refused(400, 'INVALID_ARGUMENT', 'PUT /v1/types/Other', { id: 'id' });
    expect((await http.send('GET /v1/transactions')).text)
      .to.include(tx.id)
      .and.not.include(tx.secret);
    await tx.ok('POST /v1/commit');
    const again = await http.refused(409, 'TRANSACTION_EXISTS', 'POST /v1/begin', { id: tx.id });
    expect([again.status, await count(http)]).to.deep.equal(['committed', 1]);
  });

  it('counts against the limit until its lease ends it', async () => {
    await http.refused(400, 'INVALID_ARGUMENT', 'POST /v1/begin', { lease: { $number: 'Infinity' } });
    const [tx] = [await writing(1), await http.begin(), await http.begin()];
    expect((await http.refused(429, 'LIMIT_EXCEEDED', 'POST /v1/begin')).retryable).to.equal(true);
    await tx.ok('POST /v1/renew', { lease: 20 });
    await http.untilMetric('http_transactions', 2);
    expect((await tx.refused(409, 'TRANSACTION_ABORTED', 'POST /v1/commit')).message).to.include('lease');
    await writing(1);
  });

  it('is listed with whom it waits for, and an operator can abort either kind', async () => {
    const holder = await node.server.space.begin();
    await holder.write(Account, { id: 1 });
    const waiter = await http.begin();
    const write = waiter.ok(WRITE, { entry: { id: 1 }, timeout: 60_000 });
    const list = async () => (await http.ok('GET /v1/transactions')).transactions;
    const waiting = await until(async () => (await list()).find(({ waitsFor }) => waitsFor.length > 0));
    expect(waiting).to.deep.include({ id: waiter.id, waitsFor: [holder.id] });
    const abort = ({ id }) => `POST /v1/transactions/${encodeURIComponent(id)}/abort`;
    await http.ok(abort(holder));
    await write;
    await rejection(holder.commit(), 'TRANSACTION_ABORTED');
    await http.ok(abort(waiter));
    expect((await waiter.refused(409, 'TRANSACTION_ABORTED', 'POST /v1/commit')).message).to.include(
      'operator',
    );
    await http.refused(404, 'NOT_FOUND', abort(waiter));
    expect([await list(), await count(http)]).to.deep.equal([[], 0]);
  });

  it('is told that it may retry after a deadlock', async () => {
    const [older, younger] = [await writing(1), await writing(2)];
    const [, { retryable }] = await Promise.all([
      older.ok(WRITE, { entry: { id: 2 }, timeout: 60_000 }),
      younger.refused(409, 'DEADLOCK', WRITE, { entry: { id: 1 }, timeout: 60_000 }),
    ]);
    expect(retryable).to.equal(true);
  });
});
