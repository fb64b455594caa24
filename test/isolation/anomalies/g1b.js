// Intermediate read: a transaction sees a value that its writer replaces before committing.
export default {
  name: 'G1b',
  steps: [
    ['T1', (t) => t.write('x', 11)],
    ['T1', (t) => t.write('y', 99)],
    ['T2', (t) => t.read('y'), 'y'], // waits for T1, if reads lock
    ['T1', (t) => t.write('y', 21)],
    ['T1', (t) => t.commit()],
    ['T2', (t) => t.commit()],
  ],
  occurred: ({ y }) => y === 99,
  expected: { READ_COMMITTED: 'unseen', REPEATABLE_READ: 'waits', SERIALIZABLE: 'waits' },
};
