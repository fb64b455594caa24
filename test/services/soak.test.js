import { expect } from 'chai';
import { soak } from '../soak/soak.js';
import { owning } from '../support/concurrently.js';

describe('a short soak', () => {
  it('leaves the memory of a primary and its backup flat', () =>
    owning(async (own) => expect(await soak(own, { laps: 2 })).to.deep.equal([]))).timeout(240_000);
});
