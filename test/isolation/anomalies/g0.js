// Write cycle: two transactions' writes interleave, so that each has the last word on one entry.
export default {
  name: 'G0',
  steps: [
    ['T1', (t) => t.write('x', 11)],
    ['T2', (t) => t.write('x', 12)], // waits for T1
    ['T2', (t) => t.write('y', 22)],
    ['T1', (t) => t.write('y', 21)],
    ['T1', (t) => t.commit()],
    ['T2', (t) => t.commit()],
  ],
  occurred: ({ final }) => final.y - final.x !== 10,
  expected: { READ_COMMITTED: 'waits', REPEATABLE_READ: 'waits', SERIALIZABLE: 'waits' },
};
