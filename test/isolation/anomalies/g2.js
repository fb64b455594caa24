// Write skew on a predicate: each of two transactions finds a range empty, and inserts into it.
import { gte } from 'tuplegrid';

export default {
  name: 'G2',
  steps: [
    ['T1', (t) => t.count(gte(30)), 'first'],
    ['T2', (t) => t.count(gte(30)), 'second'],
    ['T1', (t) => t.write('p', 30)], // waits for T2's predicate lock, if it has one
    ['T2', (t) => t.write('q', 40)], // and then this closes the cycle
    ['T1', (t) => t.commit()],
    ['T2', (t) => t.commit()],
  ],
  occurred: ({ committed, first, second }) => committed && first === 0 && second === 0,
  expected: { READ_COMMITTED: 'occurs', REPEATABLE_READ: 'occurs', SERIALIZABLE: 'deadlock' },
};
