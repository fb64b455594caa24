/** Lists every row of the benchmark. To add rows, write a file in rows/ and give it a group here. */
import type { Group, Row } from './measure/row.js';
import { hugeRows } from './rows/capacity.js';
import { contentionRows } from './rows/contention.js';
import { durabilityRows } from './rows/durability.js';
import { embeddedRows } from './rows/embedded.js';
import { failoverRows } from './rows/failover.js';
import { memoryRows } from './rows/memory.js';
import { partitionRows } from './rows/partitions.js';
import { pauseRows } from './rows/pauses.js';
import { remoteRows } from './rows/remote.js';
import { scalingRows } from './rows/scaling.js';
import { transactionRows } from './rows/transactions.js';

export const GROUPS: readonly Group[] = [
  { name: 'embedded', runs: 'always', rows: embeddedRows },
  { name: 'remote', runs: 'always', rows: remoteRows },
  { name: 'transactions', runs: 'always', rows: transactionRows },
  { name: 'contention', runs: 'always', rows: contentionRows },
  { name: 'scaling', runs: 'always', rows: scalingRows },
  { name: 'partitions', runs: 'always', rows: partitionRows },
  { name: 'memory', runs: 'with --peers', rows: memoryRows },
  { name: 'durability', runs: 'with --peers', rows: durabilityRows },
  { name: 'failover', runs: 'with --peers', rows: failoverRows },
  { name: 'long-work', runs: 'never', rows: pauseRows },
  { name: 'huge', runs: 'never', rows: hugeRows },
];

export const ROWS: readonly Row[] = GROUPS.flatMap(({ name, runs, rows }) =>
  rows.map((row): Row => ({ figure: 'rate', targets: [], ...row, group: name, runs })),
);

export function selectRows({ only, peers }: { only?: readonly string[]; peers?: boolean }): Row[] {
  if (!only) return ROWS.filter(({ runs }) => runs === 'always' || (peers && runs === 'with --peers'));
  const matches = (row: Row, name: string) => row.name === name || row.group === name;
  const unknown = only.find((name) => !ROWS.some((row) => matches(row, name)));
  if (unknown !== undefined) throw new Error(`no row or group is named "${unknown}"; --list shows them`);
  return ROWS.filter((row) => only.some((name) => matches(row, name)));
}
