// Observed transaction vanishes: having seen one of a transaction's writes, a reader misses another.
export default {
  name: 'OTV',
  steps: [
    ['T1', (t) => t.write('x', 11)],
    ['T1', (t) => t.write('y', 21)],
    ['T2', (t) => t.write('x', 12)], // waits for T1
    ['T1', (t) => t.commit()],
    ['T3', (t) => t.read('x'), 'x'], // waits for T2, if reads lock
    ['T3', (t) => t.read('y'), 'y'],
    ['T2', (t) => t.write('y', 22)],
    ['T2', (t) => t.commit()],
    ['T3', (t) => t.commit()],
  ],
  occurred: ({ x, y }) => y < x + 10,
  expected: { READ_COMMITTED: 'waits', REPEATABLE_READ: 'waits', SERIALIZABLE: 'waits' },
};
