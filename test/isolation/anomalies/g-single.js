// Read skew: a reader sees one entry before a transfer, and the other after it.
export default {
  name: 'G-single',
  steps: [
    ['T1', (t) => t.read('x'), 'x'],
    ['T2', (t) => t.write('x', 15)], // waits for T1, if reads lock
    ['T2', (t) => t.write('y', 15)],
    ['T2', (t) => t.commit()],
    ['T1', (t) => t.read('y'), 'y'],
    ['T1', (t) => t.commit()],
  ],
  occurred: ({ x, y }) => x + y !== 30,
  expected: { READ_COMMITTED: 'occurs', REPEATABLE_READ: 'waits', SERIALIZABLE: 'waits' },
};
