import type { Call } from '../call.js';
import type { Change } from '../store/row.js';
import type { Txn } from '../transactions/txn.js';

export type LockMode = 'shared' | 'exclusive';

/** The holders of a row, its pending change and its queue. A row with none of these has no Lock. */
export class Lock {
  /** The exclusive holder. While there is one, there are no readers. */
  owner: Txn | undefined = undefined;
  readers: Txn[] | undefined = undefined;
  change: Change | undefined = undefined;
  /** In order of arrival. */
  queue: Call[] | undefined = undefined;
  /** How many in the queue want the row only for as long as it matches their templates. */
  seekers = 0;

  get held(): boolean {
    return this.owner !== undefined || this.readers !== undefined;
  }

  holders(): readonly Txn[] {
    return this.owner ? [this.owner] : (this.readers ?? []);
  }

  modeOf(txn: Txn): LockMode | undefined {
    if (this.owner === txn) return 'exclusive';
    return this.readers?.includes(txn) ? 'shared' : undefined;
  }

  setMode(txn: Txn, mode: LockMode | undefined): void {
    if (this.owner === txn) this.owner = undefined;
    const at = this.readers?.indexOf(txn) ?? -1;
    if (at >= 0 && this.readers!.length === 1) this.readers = undefined;
    else if (at >= 0) this.readers!.splice(at, 1);

    if (mode === 'exclusive') this.owner = txn;
    else if (mode === 'shared' && this.readers) this.readers.push(txn);
    else if (mode === 'shared') this.readers = [txn];
  }

  /**
   * Whether the call has to wait for the lock. A new reader also waits behind an earlier writer, which a
   * stream of readers would otherwise starve; but only if it will keep the lock, and has time to wait.
   */
  blocks(call: Call, mode: LockMode): boolean {
    const { txn } = call;
    if (this.owner) return this.owner !== txn;
    if (!this.readers) return false;
    if (mode === 'exclusive') return this.readers.length > 1 || this.readers[0] !== txn;
    if (!this.queue || !txn || call.barges || call.final || this.readers.includes(txn)) return false;
    return this.queue.some(
      (other) => other.seq < call.seq && other.wait!.mode === 'exclusive' && other.txn !== txn,
    );
  }

  /** The first in the queue whose ticket is above `seq`. */
  queuedAfter(seq: number): Call | undefined {
    const { queue } = this;
    if (!queue) return undefined;
    let low = 0;
    for (let high = queue.length; low < high;) {
      const middle = (low + high) >> 1;
      if (queue[middle]!.seq <= seq) low = middle + 1;
      else high = middle;
    }
    return queue[low];
  }

  enqueue(call: Call): void {
    const queue = (this.queue ??= []);
    if (call.seeks) this.seekers++;
    let at = queue.length;
    if (at > 0 && queue[0]!.seq > call.seq) at = 0;
    while (at > 0 && queue[at - 1]!.seq > call.seq) at--;
    queue.splice(at, 0, call);
  }

  dequeue(call: Call): void {
    const queue = this.queue!;
    if (call.seeks) this.seekers--;
    if (queue.length === 1) this.queue = undefined;
    else if (queue[0] === call) queue.shift();
    else queue.splice(queue.indexOf(call), 1);
  }
}
