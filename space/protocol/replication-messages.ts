/** The requests of a replicated cluster: from a primary to its backups, and about who is who. */
import * as is from './checks.js';
import { detached } from './codec.js';
import { unchecked } from './layout.js';
import { type Message, message } from './message.js';

export interface PartitionView {
  /** It rises with each new primary. */
  epoch: number;
  primary: string | null;
  /** The backups that are in sync. */
  backups: string[];
  /** Its other live nodes. */
  catchingUp: string[];
  /** Why it has no primary, if that won't mend by itself. */
  trouble: string | null;
  /** While only an operator can give it a primary: how far its nodes are, the furthest first. */
  positions?: CopyPosition[];
}

export interface CopyPosition {
  url: string;
  epoch: number;
  batch: number;
}

/** What a node last heard from etcd, by URL. Of two views, the one with the higher revision is the later. */
export interface ClusterView {
  id: string;
  revision: number;
  partitions: PartitionView[];
}

const copyPosition: is.Check<CopyPosition> = (value) => {
  const { url, epoch, batch } = is.object(value);
  return { url: is.text(url), epoch: is.natural(epoch), batch: is.natural(batch) };
};

export const clusterView: is.Check<ClusterView> = (value) => {
  const { id, revision, partitions } = is.object(value);
  const urls = is.listOf(is.text);
  return {
    id: is.name(id),
    revision: is.natural(revision),
    partitions: is
      .listOf(is.object)(partitions)
      .map(({ epoch, primary, backups, catchingUp, trouble, positions }) => ({
        epoch: is.natural(epoch),
        primary: is.nullable(is.text)(primary),
        backups: urls(backups),
        catchingUp: urls(catchingUp),
        trouble: is.nullable(is.text)(trouble),
        ...(positions !== undefined && { positions: is.listOf(copyPosition)(positions) }),
      })),
  };
};

/** Answers when the node has a view that says something newer than the one with this revision. */
export const WatchCluster = message({
  code: 60,
  name: 'watchCluster',
  args: { revision: is.natural },
  result: unchecked<ClusterView>(),
});

/** An operator makes this node the primary of a partition that has no copy known to be whole. */
export const AcceptLoss = message({ code: 61, name: 'acceptLoss', args: {} });

export interface CopyData {
  copy: string;
  /** Null for a copy that was left half made. */
  lineage: string | null;
  epoch: number;
  number: number;
}

/**
 * Only the node that etcd names as primary knows `incarnation`. The requests below must come on the same connection.
 */
export const Follow = message({
  code: 62,
  name: 'follow',
  args: { epoch: is.natural, incarnation: is.name },
  result: unchecked<CopyData>(),
});

const bytes: is.Check<Uint8Array> = (value) => {
  if (value instanceof Uint8Array) return detached(value);
  throw is.malformed('bytes', value);
};

/** The leading part of a batch or a slice that is too large for one frame. */
export const Part = message({ code: 63, name: 'part', args: { bytes } });

/** The next batch. It is answered once it is safe there. */
export const Append = message({
  code: 64,
  name: 'append',
  args: { epoch: is.natural, number: is.natural, urgency: is.among([0, 1, 2]), bytes },
});

/** The backup drops its data and starts a new copy at this position. Slices and batches then come side by side. */
export const BeginCopy = message({
  code: 65,
  name: 'beginCopy',
  args: { lineage: is.name, epoch: is.natural, number: is.natural },
  result: unchecked<string>(),
});

export const Slice = message({ code: 66, name: 'slice', args: { bytes } });

/** Answered once the whole copy is safe there. */
export const EndCopy = message({ code: 67, name: 'endCopy', args: {} });

export const BACKUP_MESSAGES: readonly Message[] = [Follow, Part, Append, BeginCopy, Slice, EndCopy];

export const REPLICATION_MESSAGES: readonly Message[] = [WatchCluster, AcceptLoss, ...BACKUP_MESSAGES];
