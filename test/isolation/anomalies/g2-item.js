// Write skew: each of two transactions reads an entry that the other then changes, and neither sees that.
export default {
  name: 'G2-item',
  steps: [
    ['T1', (t) => t.read('y'), 'y'],
    ['T2', (t) => t.read('x'), 'x'],
    ['T1', (t) => t.write('x', 0)], // waits for T2, if reads lock
    ['T2', (t) => t.write('y', 0)], // and then this closes the cycle
    ['T1', (t) => t.commit()],
    ['T2', (t) => t.commit()],
  ],
  occurred: ({ committed, x, y }) => committed && x === 10 && y === 20,
  expected: { READ_COMMITTED: 'occurs', REPEATABLE_READ: 'deadlock', SERIALIZABLE: 'deadlock' },
};
