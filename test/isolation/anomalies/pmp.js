// Predicate-many-preceders: the same template gives one transaction two answers, because of a phantom.
import { gte } from 'tuplegrid';

export default {
  name: 'PMP',
  steps: [
    ['T1', (t) => t.count(gte(30)), 'before'],
    ['T2', (t) => t.write('q', 30)], // waits for T1's predicate lock, if it has one
    ['T2', (t) => t.commit()],
    ['T1', (t) => t.count(gte(30)), 'after'],
    ['T1', (t) => t.commit()],
  ],
  occurred: ({ before, after }) => before !== after,
  expected: { READ_COMMITTED: 'occurs', REPEATABLE_READ: 'occurs', SERIALIZABLE: 'waits' },
};
