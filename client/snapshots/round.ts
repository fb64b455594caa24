/**
 * One attempt to open a view of the same moment on every partition.
 *
 *   client                     each partition
 *     Hold ------------------->  holds back its commits
 *          <-------------------  names the two-phase commits that it has decided
 *     OpenView, all names ---->  opens a view that includes those, and goes on
 *
 * No OpenView is sent until every Hold is answered, and none succeeds once its hold has run out. So if all succeed,
 * there was a moment at which all partitions were held, and every view shows that moment.
 */
import { SpaceError } from '../../space/model/errors.js';
import { ask } from '../../space/protocol/connection.js';
import { CloseView, Hold, OpenView } from '../../space/protocol/snapshot-messages.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Session } from '../cluster/session.js';

/** `refused`: a partition's writers have been held up too much of late. `late`: a hold ran out too soon. */
export type RoundOutcome = 'opened' | 'refused' | 'late';

export interface RoundOptions {
  readonly viewId: number;
  readonly holdMs: number;
  readonly leaseMs: number;
  /** How long a silent partition is waited for. */
  readonly timeoutMs: number;
  /** A partition asks for this much time before the next hold. */
  rest(restMs: number): void;
}

/** Gives an open connection to each partition, so that none is held while another is still being dialled. */
export function openSessions(cluster: Cluster): Promise<Session[]> {
  return Promise.all(cluster.all.map((partition) => cluster.session(partition).whenOpen()));
}

export const hasViews = ({ connection }: Session): boolean => connection.minor >= OpenView.since;

export function checkHaveViews(sessions: readonly Session[]): void {
  const old = sessions.findIndex((session) => !hasViews(session));
  if (old < 0) return;
  const message = `The node of partition ${old} runs a version of Tuplegrid that has no snapshots; upgrade it.`;
  throw new SpaceError('PROTOCOL_ERROR', message);
}

/** Unless it gives `opened`, it leaves no hold and no view behind. */
export async function runRound(sessions: readonly Session[], options: RoundOptions): Promise<RoundOutcome> {
  const { viewId, holdMs, leaseMs, timeoutMs } = options;
  const held = sessions.length > 1;
  const decided = new Set<string>();
  let outcome: RoundOutcome | undefined;
  let abandoned = false;
  const release = ({ connection }: Session): void => connection.post(CloseView, { viewId });

  /** Takes a step on every partition, and gives false as soon as it has failed on one. */
  const onAll = (step: (session: Session) => Promise<boolean>): Promise<boolean> =>
    new Promise((resolve, reject) => {
      let left = sessions.length;
      for (const session of sessions) {
        step(session).then((done) => {
          // A request that waited at its partition may have been overtaken there by the first release.
          if (abandoned) release(session);
          else if (!done || --left === 0) resolve(done);
        }, reject);
      }
    });
  const hold = async ({ connection }: Session): Promise<boolean> => {
    const answer = await ask(connection, Hold, { viewId, holdMs }, timeoutMs);
    options.rest(answer.restMs);
    for (const xid of answer.decided ?? []) decided.add(xid);
    return answer.decided !== null;
  };
  const open = async ({ connection }: Session): Promise<boolean> => {
    const answer = await ask(
      connection,
      OpenView,
      { viewId, held, decided: [...decided], leaseMs },
      timeoutMs,
    );
    options.rest(answer.restMs);
    return answer.opened;
  };

  try {
    if (held && !(await onAll(hold))) return 'refused';
    return (outcome = (await onAll(open)) ? 'opened' : 'late');
  } finally {
    abandoned = outcome !== 'opened';
    if (abandoned) sessions.forEach(release);
  }
}
