// Circular information flow: each of two transactions sees the other's write.
export default {
  name: 'G1c',
  steps: [
    ['T1', (t) => t.write('x', 11)],
    ['T2', (t) => t.write('y', 22)],
    ['T1', (t) => t.read('y'), 'y'], // waits for T2, if reads lock
    ['T2', (t) => t.read('x'), 'x'], // and then this closes the cycle
    ['T1', (t) => t.commit()],
    ['T2', (t) => t.commit()],
  ],
  occurred: ({ x, y }) => x === 11 && y === 22,
  expected: { READ_COMMITTED: 'unseen', REPEATABLE_READ: 'deadlock', SERIALIZABLE: 'deadlock' },
};
