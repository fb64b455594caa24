import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { TxFlag } from '../../dist/space/protocol/data-request.js';
import { Enrol } from '../../dist/space/protocol/transaction-messages.js';
import { idsOn } from '../support/backends.js';
import { clientOf, fixedCluster } from './support.js';

describe('HTTP on a fixed cluster', () => {
  let servers;
  let nodes;
  let ids;
  before(async () => {
    servers = await fixedCluster(3, { token: 'full', readToken: 'read' });
    nodes = servers.map(({ url }) => clientOf(url, { authorization: 'Bearer full' }));
    ids = [0, 1, 2].map((partition) => idsOn(servers[0].space, partition)[0]);
    await nodes[1].ok('PUT /v1/types/Account', { id: 'id' });
    await nodes[2].call('Account', 'writeMultiple', { entries: ids.map((id) => ({ id, balance: 10 })) });
  });
  after(() => Promise.all(servers.map((server) => server.close())));

  it('commits across partitions, on the node where the transaction began', async () => {
    const tx = await nodes[0].begin();
    const move = (id, balance) =>
      tx.call('Account', 'change', { template: { id }, changes: { $inc: { balance } } });
    await Promise.all([move(ids[1], -3), move(ids[2], 3)]);
    await nodes[1].refused(
      409,
      'TRANSACTION_ENDED',
      'POST /v1/commit',
      {},
      { 'tuplegrid-transaction': tx.secret },
    );
    await tx.ok('POST /v1/commit');
    const reader = nodes[1].with({ authorization: 'Bearer read' });
    const { entries } = await reader.call('Account', 'readByIds', { ids });
    expect(entries.map(({ balance }) => balance)).to.deep.equal([10, 7, 13]);
  });

  it("lets an operator abort another node's transaction", async () => {
    const tx = await nodes[0].begin();
    await tx.call('Account', 'clear', { template: {} });
    await nodes[2].ok(`POST /v1/transactions/${encodeURIComponent(tx.id)}/abort`);
    await tx.refused(409, 'TRANSACTION_ABORTED', 'POST /v1/commit');
    expect(await nodes[1].call('Account', 'count')).to.deep.equal({ count: 3 });
  });

  it("doesn't tell an operator that a committed transaction was aborted", async () => {
    const { space } = servers[0];
    const tx = await space.begin();
    await tx.readById(defineType('Account', { id: 'id' }), ids[0]);
    await tx.commit();
    // This is the branch that a watch leaves on another partition until its cancellation has arrived.
    const flags = TxFlag.first | TxFlag.tentative;
    const header = { xid: tx.id, flags, age: 0, leaseMs: 60_000, chosenId: null, shareKey: null };
    await space.cluster.ask(1, Enrol, { header, home: null });
    const abort = `POST /v1/transactions/${encodeURIComponent(tx.id)}/abort`;
    const { status, json } = await nodes[2].send(abort);
    expect(json, String(status)).to.include({ code: 'PRECONDITION_FAILED' });
  });

  it('long-polls all partitions', async () => {
    await nodes[0].ok('PUT /v1/types/Job', { id: 'id' });
    const poll = nodes[0].call('Job', 'take', { timeout: 60_000 });
    await nodes[2].untilMetric('waiters', 1);
    await servers[1].space.write(defineType('Job', { id: 'id' }), { id: ids[2] });
    expect(await poll).to.deep.equal({ entry: { id: ids[2] } });
    expect(await nodes[1].call('Job', 'count')).to.deep.equal({ count: 0 });
  });

  it("shows each partition's work from one node, and doesn't count the asking", async () => {
    const requests = async () =>
      (await nodes[0].ok('GET /v1/cluster')).partitions.map(({ usage }) => usage.requests);
    const before = await requests();
    for (const id of [ids[0], ids[2], ids[2]]) await nodes[0].call('Account', 'readById', { id });
    expect((await requests()).map((count, at) => count - before[at])).to.deep.equal([1, 0, 2]);
  });

  it('says which partition is away, and goes on serving the others', async () => {
    await servers[2].close();
    const { partitions } = await nodes[0].ok('GET /v1/cluster');
    expect(partitions[1]).to.include({ index: 1, primary: servers[1].url, entries: 1, error: null });
    expect(partitions[2]).to.include({ index: 2, primary: null, entries: null, usage: null });
    expect(partitions[2].error).to.be.a('string');
    await nodes[0].ok('GET /readyz');
    expect((await nodes[1].call('Account', 'readById', { id: ids[0] })).entry.balance).to.equal(10);
    const { retryable } = await nodes[0].refused(503, 'UNAVAILABLE', 'POST /v1/types/Account/count', {
      timeout: 100,
    });
    expect(retryable).to.equal(true);
  });
});
