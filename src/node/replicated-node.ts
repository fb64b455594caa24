/** A node that finds its role, and the other partitions, through etcd. */
import { readFile } from 'node:fs/promises';
import { Directory } from '../../client/connections/directory.js';
import { PrimaryLink } from '../../client/connections/primary-link.js';
import { SocketLink } from '../../client/connections/socket-link.js';
import { KEY_LENGTH } from '../../client/handle/handle.js';
import { type Closable, inDirectory } from '../../space/log/data-directory.js';
import { bootId } from '../../space/log/directory-lock.js';
import type { StorageContext } from '../../space/log/storage.js';
import { SpaceError, closedError, messageOf } from '../../space/model/errors.js';
import { systemRuntime as runtime } from '../../space/model/runtime.js';
import type { Link } from '../../space/protocol/connection.js';
import { EtcdRegistry } from '../../space/replication/etcd/etcd-registry.js';
import { LocalCopy } from '../../space/replication/local-copy.js';
import { ReplicaService } from '../../space/replication/replica-service.js';
import { Replica } from '../../space/replication/replica.js';
import type { Listener } from '../../space/server/listener.js';
import { Partition } from '../../space/partition/partition.js';
import type { NodeContext, RunningNode } from './node.js';
import { DEFAULT_PORT, type ServeOptions } from './options.js';

export async function startReplicated({
  options,
  logger,
  budget,
  dialler,
  listen,
  failed,
}: NodeContext): Promise<RunningNode & { partition: Partition; isMember(): boolean }> {
  const { port = DEFAULT_PORT, data, sync = 'always', cluster = 'default', minCopies = 1 } = options;
  const registry = await registryFor(options, cluster);
  const own = dialler(runtime.randomId(KEY_LENGTH));
  const directory = new Directory(own, []);
  const links = (key: string): Link[] =>
    Array.from({ length: options.partitions! }, (_, at) => new PrimaryLink(dialler(key), directory, at));
  const peers = links(own.hello.key);
  const crashed = (error: unknown): void => (replica ? replica.fail(error) : failed(error));
  const partition = new Partition({ index: options.partition!, peers, runtime, logger, budget, crashed });
  const service = new ReplicaService();

  let copy!: LocalCopy;
  let files: Closable | undefined;
  let listener: Listener | undefined;
  let replica: Replica | undefined;
  const openCopy = async (storageContext?: StorageContext): Promise<LocalCopy> =>
    (copy = await LocalCopy.open({ partition, storageContext, cluster, bootId: bootId() }));
  const close = async (): Promise<void> => {
    await replica?.leave();
    registry.close();
    await Promise.all([listener?.close(), ...peers.map((link) => link.close(closedError()))]);
    partition.close();
    await files?.close();
  };
  try {
    files = await (data === undefined
      ? openCopy()
      : inDirectory(data, { sync, runtime, logger }, async (storageContext) => [
          await openCopy(storageContext),
        ]));
    listener = await listen(service, port);
    replica = new Replica({
      partition,
      copy,
      registry,
      minCopies,
      url: options.advertise ?? listener.url,
      dial: (url) => new SocketLink({ ...own, url, redialMs: 0, verify() {} }),
      soon: setImmediate,
      observed(roster) {
        service.observe(roster);
        directory.replace(service.view!);
      },
      failed,
    });
    service.serve(replica);
    await replica.join();
  } catch (error) {
    await close().catch(() => {});
    throw error;
  }
  const { membership } = replica;
  return {
    url: listener.url,
    links,
    close,
    partition,
    isMember: () => membership.holds(membership.incarnation),
  };
}

async function registryFor(
  { etcd, etcdUser, etcdPassword, etcdCa, etcdCert, etcdKey }: ServeOptions,
  cluster: string,
): Promise<EtcdRegistry> {
  const read = (path: string): Promise<Buffer> =>
    readFile(path).catch((cause: unknown) => {
      throw new SpaceError(
        'INVALID_ARGUMENT',
        `serve: can't read a file for etcd's TLS: ${messageOf(cause)}.`,
        { cause },
      );
    });
  return new EtcdRegistry({
    endpoints: etcd!,
    cluster,
    login: etcdUser === undefined ? undefined : { user: etcdUser, password: etcdPassword! },
    tls: {
      ...(etcdCa !== undefined && { ca: await read(etcdCa) }),
      ...(etcdCert !== undefined && { cert: await read(etcdCert), key: await read(etcdKey!) }),
    },
  });
}
