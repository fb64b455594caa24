import type { Command } from 'commander';
import { flag, list } from './flags.js';

export interface AccessFlags {
  readonly token?: string;
  readonly tlsCa?: string;
}

/**
 * Adds the flags of a command that calls a cluster. `credentialsFrom` turns them into options for `connect`.
 */
export function accessFlags(command: Command): Command {
  return command
    .addOption(flag('--token <token>', "the cluster's token; better given in the environment"))
    .addOption(flag('--tls-ca <file>', "the authority that signed the nodes' certificates"));
}

/** Adds the access and TLS flags of a command that listens on a port. */
export function listenerFlags(command: Command): Command {
  return accessFlags(command)
    .addOption(flag('--tls-cert <file>', 'serve over TLS with this certificate'))
    .addOption(flag('--tls-key <file>', 'its private key'))
    .addOption(flag('--allow-origin <origins>', 'the web pages that may call it').argParser(appended))
    .addOption(
      flag('--allow-host <names>', 'more names under which it answers without a token').argParser(appended),
    )
    .option(
      '--insecure',
      'listen beyond loopback with no token (env: TUPLEGRID_INSECURE=1)',
      ['1', 'true'].includes(process.env.TUPLEGRID_INSECURE ?? ''),
    );
}

const appended = (text: string, earlier: string[] = []): string[] => [...earlier, ...list(text)];
