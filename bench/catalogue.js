/**
 * Every row of the benchmark. To add some, write a file in rows/ and give it a group below. A row has:
 *
 * - `name` and `title`.
 * - `contenders`: for each name, an async function that takes a context (see measure/context.js) and gives
 *   `{ sample(ms), check(), servers, finish?() }`. `sample` gives figures, by the names in report/figures.js.
 *   `finish` gives those that are taken once, after the timing. `check` rejects if the results are wrong.
 * - `figure`: the one that the row is about; `rate` by default.
 * - `passes`: set if a sample is one whole event, such as a restart. It caps the rounds, and there is no warm-up.
 * - `targets`: each `{ of?, to?, figure?, atLeast?, atMost? }` bounds the ratio of one contender (the first by
 *   default) to another. Without `to` it bounds the figure itself, and without a bound it only shows the ratio.
 */
import { huge, memory } from './rows/capacity.js';
import contention from './rows/contention.js';
import durability from './rows/durability.js';
import embedded from './rows/embedded.js';
import failover from './rows/failover.js';
import partitions from './rows/partitions.js';
import remote from './rows/remote.js';
import scaling from './rows/scaling.js';
import transactions from './rows/transactions.js';

/** `runs` says when a group runs without being named: `always`, `with --peers` or `never`. */
export const GROUPS = [
  { name: 'embedded', runs: 'always', rows: embedded },
  { name: 'remote', runs: 'always', rows: remote },
  { name: 'transactions', runs: 'always', rows: transactions },
  { name: 'contention', runs: 'always', rows: contention },
  { name: 'scaling', runs: 'always', rows: scaling },
  { name: 'partitions', runs: 'always', rows: partitions },
  { name: 'memory', runs: 'with --peers', rows: memory },
  { name: 'durability', runs: 'with --peers', rows: durability },
  { name: 'failover', runs: 'with --peers', rows: failover },
  { name: 'huge', runs: 'never', rows: huge },
];

export const ROWS = GROUPS.flatMap(({ name, runs, rows }) =>
  rows.map((row) => ({ figure: 'rate', targets: [], ...row, group: name, runs })),
);

export const isPeer = (contender) => contender === 'redis' || contender === 'postgres';

export const contendersOf = (row, { peers }) =>
  Object.keys(row.contenders).filter((name) => peers || !isPeer(name));

export function selectRows({ only, peers }) {
  if (!only) return ROWS.filter(({ runs }) => runs === 'always' || (peers && runs === 'with --peers'));
  const answersTo = (row, name) => row.name === name || row.group === name;
  const unknown = only.find((name) => !ROWS.some((row) => answersTo(row, name)));
  if (unknown !== undefined) throw new Error(`no row or group is named "${unknown}"; --list shows them`);
  return ROWS.filter((row) => only.some((name) => answersTo(row, name)));
}
