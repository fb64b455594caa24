import { type Command, Option } from 'commander';
import type { Space } from '../../../client/api/space.js';
import { SpaceError, show } from '../../../space/model/errors.js';
import { NAME, checkArgument, choice } from '../../../space/model/options.js';
import type { ArgsOf } from '../../../space/protocol/message.js';
import {
  Intervene,
  Lookup,
  type TransactionData,
  Transactions,
} from '../../../space/protocol/transaction-messages.js';
import { Exit, type Job, PartlyDone, spaceCommand } from './command.js';
import { note, printAll, printSummary } from './output.js';

export function addTransactions(program: Command): void {
  const help = {
    summary: 'list the open transactions, oldest first, or end one',
    examples: [
      'tuplegrid transactions',
      'tuplegrid transactions --abort ID',
      'tuplegrid transactions --resolve ID commit',
    ],
  };
  spaceCommand(program, 'transactions', help, transactions)
    .argument('[outcome]', 'after --resolve ID: commit or abort')
    .addOption(new Option('--abort <id>', "abort one that isn't prepared").conflicts('resolve'))
    .option('--resolve <id>', 'decide a stranded one: it is prepared, and its home has lost its data');
}

async function transactions({
  space,
  args,
  flags,
}: Job<{ abort?: string; resolve?: string }>): Promise<Exit> {
  const [outcome] = args;
  if (flags.resolve !== undefined) {
    checkArgument('transactions', 'the id', flags.resolve, NAME);
    checkArgument('transactions', 'the word after --resolve ID', outcome, choice('commit', 'abort'));
    return resolve(space, flags.resolve, outcome as 'commit' | 'abort');
  }
  if (outcome !== undefined)
    throw new SpaceError('INVALID_ARGUMENT', `${show(outcome)} needs --resolve ID before it.`);
  if (flags.abort !== undefined) {
    checkArgument('transactions', 'the id', flags.abort, NAME);
    return abort(space, flags.abort);
  }
  const [open, branches] = await Promise.all([space.transactions(), branchesOf(space)]);
  const stranded = new Set(branches.flatMap((branch) => (branch.stranded ? branch.id : [])));
  await printAll(open.map((info) => (stranded.has(info.id) ? { ...info, status: 'stranded' } : info)));
  return Exit.done;
}

/** Returns every branch of every open transaction. */
async function branchesOf({ cluster }: Space): Promise<(TransactionData & { partition: number })[]> {
  const answers = await Promise.all(cluster.all.map((partition) => cluster.ask(partition, Transactions, {})));
  return answers.flatMap((branches, partition) => branches.map((branch) => ({ ...branch, partition })));
}

/**
 * Asks every partition to end its branch of a transaction, and returns those that did. A partition that
 * doesn't answer doesn't stop the others.
 */
async function intervene(
  { cluster }: Space,
  id: string,
  action: ArgsOf<typeof Intervene>['action'],
): Promise<number[]> {
  const answers = await Promise.allSettled(
    cluster.all.map((partition) => cluster.ask(partition, Intervene, { id, action })),
  );
  const ended = answers.flatMap((answer, partition) =>
    answer.status === 'fulfilled' && answer.value ? partition : [],
  );
  const failure = answers.find((answer) => answer.status === 'rejected');
  if (!failure) return ended;
  if (ended.length === 0) throw failure.reason;
  throw new PartlyDone(`It was ended only on partitions ${ended.join(', ')}; give the same command again.`, {
    cause: failure.reason,
  });
}

function absent(id: string): Exit {
  note(`No open transaction has the id ${show(id)}.`);
  return Exit.noMatch;
}

const refusal = (id: string, problem: string): SpaceError =>
  new SpaceError('PRECONDITION_FAILED', `Transaction ${show(id)} ${problem}.`);

async function abort(space: Space, id: string): Promise<Exit> {
  const partitions = await intervene(space, id, 'abort');
  if (partitions.length === 0) {
    const branches = (await branchesOf(space)).filter((branch) => branch.id === id);
    if (branches.length === 0) return absent(id);
    throw branches.some(({ stranded }) => stranded)
      ? refusal(id, 'is stranded; decide it with --resolve')
      : refusal(
          id,
          'is prepared, so only its home can decide it; it ends when its partitions can reach that',
        );
  }
  // A partition that the transaction only watched has no say in the commit, so ending that branch proves no
  // abort.
  if ((await space.outcome(id)) === 'committed') throw refusal(id, 'has already committed');
  await printSummary({ id, outcome: 'aborted', partitions });
  return Exit.done;
}

/**
 * Decides a stranded transaction. Every partition must answer, because any of them may have been told the
 * outcome before the home lost it.
 */
async function resolve(space: Space, id: string, decision: 'commit' | 'abort'): Promise<Exit> {
  const { cluster } = space;
  const named = (await branchesOf(space)).filter((branch) => branch.id === id);
  if (named.length === 0) return absent(id);
  // An id that a user chose may have been used again since, so outcomes are looked up by the attempt's xid.
  const xid = named.find(({ stranded }) => stranded)?.xid;
  if (xid === undefined)
    throw refusal(id, "isn't stranded, so it has a home to decide it; if it isn't prepared, use --abort");
  if (named.some((branch) => branch.stranded && branch.xid !== xid))
    throw refusal(id, "names two stranded transactions, which can't be decided apart");
  const undecided = named.find((branch) => branch.xid === xid && !branch.stranded);
  if (undecided?.prepared) {
    const message = `Partition ${undecided.partition} is still asking the home of transaction ${show(id)}; try again.`;
    throw new SpaceError('UNAVAILABLE', message);
  }
  if (undecided && decision === 'commit')
    throw refusal(id, `was never prepared on partition ${undecided.partition}, so it can only be aborted`);

  const [outcome, opposite] = decision === 'commit' ? ['committed', 'aborted'] : ['aborted', 'committed'];
  const known = await Promise.all(
    cluster.all.map((partition) => cluster.ask(partition, Lookup, { id: xid })),
  );
  const conflicting = known.findIndex((theirs) => theirs.outcome === opposite);
  if (conflicting >= 0)
    throw refusal(id, `was ${opposite} on partition ${conflicting}, so it can't be ${outcome} on others`);

  const unprepared = undecided ? await intervene(space, id, 'abort') : [];
  const partitions = [...unprepared, ...(await intervene(space, id, `resolve-${decision}`))];
  if (partitions.length === 0) return absent(id);
  await printSummary({ id, outcome, partitions });
  return Exit.done;
}
