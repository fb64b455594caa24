// Aborted read: a transaction sees a value that is never committed.
export default {
  name: 'G1a',
  steps: [
    ['T1', (t) => t.write('x', 11)],
    ['T1', (t) => t.write('y', 21)],
    ['T2', (t) => t.read('y'), 'y'], // waits for T1, if reads lock
    ['T1', (t) => t.abort()],
    ['T2', (t) => t.read('x'), 'x'],
    ['T2', (t) => t.commit()],
  ],
  occurred: ({ x, y }) => x !== 10 || y !== 20,
  expected: { READ_COMMITTED: 'unseen', REPEATABLE_READ: 'waits', SERIALIZABLE: 'waits' },
};
