import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { LEVELS, SCRIPTS, play } from './script.js';

describe('the isolation anomalies', () => {
  for (const script of SCRIPTS) {
    for (const partitions of [1, 2]) {
      it(`${script.name} on ${partitions === 1 ? 'one partition' : 'two partitions'}`, async () => {
        const resultAt = async (isolation) => [isolation, await play(script, { isolation, partitions })];
        expect(Object.fromEntries(await Promise.all(LEVELS.map(resultAt)))).to.deep.equal(script.expected);
      });
    }
  }

  it('are tabled in the manual as the scripts have them', () => {
    const manual = readFileSync(new URL('../../docs/transactions.md', import.meta.url), 'utf8');
    const [header, , ...rows] = /^\| Anomaly.*(\n\|.*)+/m
      .exec(manual)[0]
      .split('\n')
      .map((line) =>
        line
          .split('|')
          .slice(1, -1)
          .map((cell) => cell.replace(/[`*]/g, '').trim()),
      );
    expect(header.slice(2)).to.deep.equal(LEVELS);
    expect(rows).to.have.length(10);
    expect(rows.map(([name, , ...results]) => [name, ...results])).to.have.deep.members(
      SCRIPTS.map(({ name, expected }) => [name, ...LEVELS.map((level) => expected[level])]),
    );
  });
});
