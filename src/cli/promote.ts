import type { Command } from 'commander';
import { checkUrl } from '../../client/connections/discovery.js';
import { SpaceError, closedError } from '../../space/model/errors.js';
import { ask } from '../../space/protocol/connection.js';
import { AcceptLoss } from '../../space/protocol/replication-messages.js';
import { credentialsFrom } from '../options/access-options.js';
import { dialNode, nodeDialler } from '../platform/reach-cluster.js';
import { type AccessFlags, accessFlags } from './flags/access.js';
import { flag } from './flags/flags.js';

export function addPromote(program: Command): void {
  accessFlags(program.command('promote'))
    .description('make a node the primary of a partition that has lost every copy known to be whole')
    .addOption(
      flag(
        '--url <url>',
        'the node whose data the partition goes on from; no running node may be further on',
      ).makeOptionMandatory(),
    )
    // This isn't made with flag(), because an environment variable must not be able to consent for an
    // operator.
    .requiredOption('--accept-loss', 'acknowledged changes that this node lacks are lost for good')
    .action(promote);
}

async function promote({ url, ...access }: { url: string } & AccessFlags): Promise<void> {
  const dialler = nodeDialler(await credentialsFrom('promote', access));
  const connection = dialNode(dialler, checkUrl('promote', url));
  try {
    const { replica, partition } = await connection.ready;
    if (!replica) throw new SpaceError('INVALID_ARGUMENT', `${url} is not a node of a replicated cluster.`);
    await ask(connection, AcceptLoss, {}, Infinity);
    console.log(`${url} is now the primary of partition ${partition}`);
  } finally {
    await connection.close(closedError());
  }
}
