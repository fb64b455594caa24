// Holds what the clients were told against what is stored at the end. An event's outcome is `ok`, `failed`
// (definitely not applied) or `unknown`, and its times are from one clock.
export const ACCOUNTS = 12;
export const OPENING_BALANCE = 1000;

/** Gives a line for each violation. */
export function check(history, stored) {
  return [
    ...checkTransfers(history, stored),
    ...checkJobs(history, stored),
    ...stored.counters.flatMap((counter) => [...checkCounter(history, counter)]),
    ...history.surprises.map((error) => `unexpected error: ${error}`),
  ];
}

function* checkTransfers({ transfers, audits }, { accounts, receipts }) {
  const applied = new Set(receipts.map(({ id }) => id));
  const balances = new Array(ACCOUNTS).fill(OPENING_BALANCE);
  for (const { id, from, to, amount, outcome } of transfers) {
    if (outcome === 'ok' && !applied.has(id)) yield `lost commit: transfer ${id} was acknowledged`;
    if (outcome === 'failed' && applied.has(id)) yield `false failure: transfer ${id} was applied`;
    if (!applied.has(id)) continue;
    balances[from] -= amount;
    balances[to] += amount;
  }
  for (const [id, expected] of balances.entries()) {
    const balance = accounts.find((account) => account.id === id)?.balance;
    if (balance !== expected)
      yield `half applied: account ${id} has ${balance}, but its receipts make ${expected}`;
  }
  for (const { outcome, total } of audits)
    if (outcome === 'ok' && total !== ACCOUNTS * OPENING_BALANCE)
      yield `half applied: an audit saw ${total} in all`;
}

function* checkJobs({ jobs }, { results }) {
  const runs = new Map();
  for (const { job } of results) runs.set(job, (runs.get(job) ?? 0) + 1);
  for (const { id, outcome } of jobs) {
    const count = runs.get(id) ?? 0;
    if (count > 1) yield `done twice: job ${id} has ${count} results`;
    if (outcome === 'ok' && count === 0) yield `lost job: ${id} was acknowledged, and never done`;
    if (outcome === 'failed' && count > 0) yield `false failure: job ${id} was done`;
  }
}

/** A read must show every rise that was acknowledged or seen before it began, and none that can't have happened. */
function* checkCounter(history, { id, value: last }) {
  const writes = history.writes.filter(({ key, outcome }) => key === id && outcome !== 'failed');
  const reads = history.reads.filter(({ key, outcome }) => key === id && outcome === 'ok');
  const moments = [
    ...writes.map(({ start }) => [start, 'sent']),
    ...writes.filter(({ outcome }) => outcome === 'ok').map(({ end }) => [end, 'acknowledged']),
    ...reads.flatMap((read) => [
      [read.start, 'asked', read],
      [read.end, 'answered', read],
    ]),
  ].sort(([one], [other]) => one - other);

  let [most, least] = [0, 0];
  let acknowledged = 0;
  for (const [, what, read] of moments) {
    if (what === 'sent') most++;
    else if (what === 'acknowledged') least = Math.max(least, ++acknowledged);
    else if (what === 'asked' && read.value < least)
      yield `stale read: counter ${id} gave ${read.value} after ${least}`;
    else if (what === 'answered') {
      if (read.value > most) yield `applied twice: counter ${id} gave ${read.value} after ${most} rises`;
      least = Math.max(least, read.value);
    }
  }
  if (last < least) yield `lost commit: counter ${id} ends at ${last}, but had reached ${least}`;
  if (last > most) yield `applied twice: counter ${id} ends at ${last} after ${most} rises`;
}
