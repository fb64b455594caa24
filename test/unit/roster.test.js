import { expect } from 'chai';
import { Roster } from '../../dist/space/replication/roster.js';

/** Nodes are by incarnation, in the order in which they joined. `p` won the epoch, and the copies 1 and 2 are in sync. */
function viewOf(nodes) {
  const values = {
    config: { format: 1, id: 'cluster', partitions: 1 },
    'partitions/0': { epoch: 1, primary: 'p', inSync: ['1', '2'], floor: 0, history: 'h', lineages: ['h'] },
  };
  for (const [name, node] of Object.entries(nodes))
    values[`nodes/${name}`] = { url: name, partition: 0, hasData: true, behind: false, ...node };
  const keys = Object.entries(values).map(([key, value], at) => [
    key,
    { value: JSON.stringify(value), revision: at + 1 },
  ]);
  return new Roster({ revision: keys.length, keys: new Map(keys) }).view().partitions[0];
}

describe('the view of a partition', () => {
  const p = { copy: '1' };

  it('lists a node that is in sync as a backup', () => {
    expect(viewOf({ p, b: { copy: '2' } })).to.deep.include({ primary: 'p', backups: ['b'], catchingUp: [] });
  });

  it("doesn't count the old key of a node that has restarted empty", () => {
    const view = viewOf({ p, b: { copy: '2' }, again: { url: 'b', copy: '3' } });
    expect(view).to.deep.include({ backups: [], catchingUp: ['b'] });
  });

  it("doesn't count a copy that is behind, or has the primary's id", () => {
    const view = viewOf({ p, b: { copy: '2', behind: true }, c: { copy: '1' } });
    expect(view).to.deep.include({ backups: [], catchingUp: ['b', 'c'] });
  });

  it("doesn't count a copy that is listed while the primary has lost it", () => {
    const view = viewOf({ p: { ...p, lost: ['2'] }, b: { copy: '2' } });
    expect(view).to.deep.include({ backups: [], catchingUp: ['b'] });
  });

  it('offers to promote a node that has data rather than an empty one', () => {
    const { trouble } = viewOf({ empty: { copy: '3', hasData: false }, old: { copy: '4' } });
    expect(trouble).to.include('promote --url old ');
  });

  it('offers the node that is furthest, by epoch and then by batch', () => {
    const at = (epoch, number) => ({ copy: `${epoch} ${number}`, position: { epoch, number } });
    const half = { copy: '9', position: null };
    const { trouble, positions } = viewOf({ half, long: at(1, 90), best: at(2, 8), short: at(2, 7) });
    expect(trouble).to.include('best is at batch 8 of epoch 2').and.include('promote --url best ');
    expect(positions.map(({ url }) => url)).to.deep.equal(['best', 'short', 'long']);
  });

  it("offers no node while another with data hasn't said how far it is", () => {
    const { trouble } = viewOf({
      said: { copy: '3', position: { epoch: 1, number: 9 } },
      old: { copy: '4' },
    });
    expect(trouble).to.include("old hasn't said how far it is").and.include('promote --url URL ');
  });
});
