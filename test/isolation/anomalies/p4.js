// Lost update: two transactions read and raise one entry, and only one raise is left.
export default {
  name: 'P4',
  steps: [
    ['T1', (t) => t.read('x'), 'first'],
    ['T2', (t) => t.read('y')], // with two partitions, this makes T2 distributed
    ['T2', (t) => t.read('x'), 'second'],
    ['T1', (t, seen) => t.write('x', seen.first + 1)], // waits for T2, if reads lock
    ['T2', (t, seen) => t.write('x', seen.second + 1)], // and then this closes the cycle
    ['T1', (t) => t.commit()],
    ['T2', (t) => t.commit()],
  ],
  occurred: ({ committed, final }) => committed && final.x !== 12,
  expected: { READ_COMMITTED: 'occurs', REPEATABLE_READ: 'deadlock', SERIALIZABLE: 'deadlock' },
};
