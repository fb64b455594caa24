/**
 * The primary's end of the stream to one other node. It catches that node's copy up, and then ships each new
 * batch.
 */
import { RecordKind } from '../engine/records/log-records.js';
import type { Batch } from '../journal/batch.js';
import { type SnapshotSlices, decodeRecords, slicesOf } from '../journal/record-codec.js';
import { SpaceError } from '../model/errors.js';
import type { Runtime } from '../model/runtime.js';
import { type Connection, type Link, ask } from '../protocol/connection.js';
import { Append, BeginCopy, EndCopy, Follow, Part, Slice } from '../protocol/replication-messages.js';
import type { LocalCopy } from './local-copy.js';

const PART_BYTES = 4 * 1024 * 1024;
/**
 * The stream is ended if a request has gone unanswered for this long, while the node has neither answered
 * another nor received more of that one.
 */
const ACK_TIMEOUT_MS = 2000;
/** A node that is further behind than this would hold up the primary if it counted as in sync. */
const CAUGHT_UP_LAG_MS = 250;
/**
 * Unacknowledged batches may still be queued in this process, so the stream is ended if they grow beyond
 * this.
 */
const MAX_UNACKED_BYTES = 256 * 1024 * 1024;
/** The minor version of the protocol from which a backup can read `staged` and `decided` records. */
const STAGING_SINCE = 1;
const TOO_OLD = "its release can't read the log of a large transaction; upgrade it";

export interface Source {
  readonly epoch: number;
  readonly incarnation: string;
  readonly copy: LocalCopy;
  readonly runtime: Runtime;
  /** Begins a snapshot at the end of the copy's last batch. */
  readSnapshot(): SnapshotSlices;
  cut(): void;
  /** Appends a batch, empty if need be. */
  mark(): void;
  /** Whether the primary's own copy, or a copy that is following, has this id. */
  isTaken(copy: string): boolean;
  /** Resolves once etcd no longer lists the copy as in sync. */
  dropped(copy: string): Promise<void>;
  /** Called when the shipper's `acked` has risen. */
  progress(): void;
  /** Called when the shipper's stage has changed. */
  changed(): void;
}

/**
 * The stages of a stream:
 *
 * - `asking`: the node is being asked for its position.
 * - `copying`: it is being sent a full copy.
 * - `following`: it has been sent all earlier batches, and gets each new one.
 * - `ended`: the stream is over for good.
 */
export type Stage = 'asking' | 'copying' | 'following' | 'ended';

export class Shipper {
  stage: Stage = 'asking';
  /** The last batch that is safe on the other node. It means something only in the stage `following`. */
  acked = -1;
  failure: unknown;
  readonly #source: Source;
  readonly #link: Link;
  readonly #connection: Connection;
  #streaming = false;
  /** When each unanswered batch was sent, oldest first. */
  readonly #sentAt: number[] = [];
  /** When the node last showed progress. */
  #heardAt: number;
  #answered = 0;
  #unackedBytes = 0;

  constructor(
    /** The id of the node's copy, which changes if it is copied anew. */
    public copy: string,
    link: Link,
    source: Source,
  ) {
    this.#source = source;
    this.#link = link;
    this.#connection = link.connection();
    this.#heardAt = source.runtime.now();
    this.#catchUp().catch((error: unknown) => this.end(error));
  }

  get caughtUp(): boolean {
    return (
      this.stage === 'following' &&
      this.#source.runtime.now() - (this.#sentAt[0] ?? Infinity) < CAUGHT_UP_LAG_MS
    );
  }

  ship({ epoch, number, urgency, bytes }: Batch): void {
    if (!this.#streaming) return;
    if (!this.#canRead(bytes)) return this.end(new Error(TOO_OLD));
    const { runtime, progress } = this.#source;
    const { length } = bytes;
    const turn = this.#answered + this.#sentAt.push(runtime.now());
    this.#unackedBytes += length;
    const resolve = (): void => {
      this.#sentAt.shift();
      this.#answered++;
      this.#unackedBytes -= length;
      this.#heardAt = runtime.now();
      this.acked = number;
      progress();
    };
    this.#connection.send(
      Append,
      { epoch, number, urgency, bytes: this.#sendParts(bytes) },
      {
        resolve,
        reject: (error) => this.end(error),
        // Only progress on the oldest request counts, because a node whose disk hangs goes on receiving later
        // batches.
        arriving: () => turn === this.#answered + 1 && (this.#heardAt = runtime.now()),
      },
    );
  }

  /** Ends the stream if the node has gone, has stalled, or falls ever further behind. */
  check(): void {
    const asking = this.stage === 'asking';
    const longAgo = this.#source.runtime.now() - ACK_TIMEOUT_MS;
    const overdue = asking || (this.#sentAt[0] ?? Infinity) < longAgo;
    if (overdue && this.#heardAt < longAgo) this.end(new Error('it has stopped answering'));
    else if (overdue && this.#unackedBytes > MAX_UNACKED_BYTES) this.end(new Error("it can't keep up"));
    else if (!asking && this.#connection.closed) this.end(new Error('the connection was lost'));
  }

  end(failure?: unknown): void {
    if (this.stage === 'ended') return;
    this.failure = failure;
    this.#streaming = false;
    this.#enter('ended');
    void this.#link.close(new SpaceError('CLOSED', 'The stream has ended.'));
  }

  async #catchUp(): Promise<void> {
    const { epoch, incarnation, copy: own } = this.#source;
    const theirs = await ask(this.#connection, Follow, { epoch, incarnation }, Infinity);
    if (this.stage === 'ended') return;
    this.copy = theirs.copy;
    // A copied data directory has the id of its original. It needs an id of its own, or it would pass for in
    // sync.
    if (this.#source.isTaken(theirs.copy)) return this.#copyAnew();
    const missing = theirs.lineage === own.identity.history ? own.tail.after(theirs) : undefined;
    if (!missing) return this.#replace();
    this.acked = theirs.number;
    this.#streaming = true;
    for (const batch of missing) this.ship(batch);
    if (!this.#streaming) return;
    // A new batch lifts the floor above every earlier state of the node's directory, even if no data has
    // changed. So if older files are put back there, the copy is seen to be behind.
    this.#source.mark();
    this.#enter('following');
  }

  /**
   * Replaces the copy of a node that is far behind, or has batches that were never acknowledged. The copy is
   * first dropped in etcd, since it must not count as in sync while it is emptied.
   */
  async #replace(): Promise<void> {
    this.#enter('copying');
    await this.#source.dropped(this.copy);
    if (this.stage !== 'ended') await this.#copyAnew();
  }

  async #copyAnew(): Promise<void> {
    const source = this.#source;
    const connection = this.#connection;
    this.#enter('copying');
    const snapshot = source.readSnapshot();
    const { epoch, number } = source.copy.position;
    const begun = ask(
      connection,
      BeginCopy,
      { lineage: source.copy.identity.history, epoch, number },
      Infinity,
    );
    // The first slice has the types, so it must arrive before any batch. Later ones are read as they are sent.
    const slices = slicesOf(snapshot);
    const send = (slice: Uint8Array): Promise<null> =>
      this.#canRead(slice)
        ? ask(connection, Slice, { bytes: this.#sendParts(slice) }, Infinity)
        : Promise.reject(new Error(TOO_OLD));
    const first = send(slices.next().value as Uint8Array);
    this.#streaming = true;
    [this.copy] = await Promise.all([begun, first]);
    for (const slice of slices) await send(slice);
    // The slices may show parts of the batch that is being gathered.
    source.cut();
    await ask(connection, EndCopy, {}, Infinity);
    this.acked = Math.max(this.acked, number);
    this.#enter('following');
  }

  /** A backup stops at a record of a kind that it doesn't know, so an older one must not be sent any. */
  #canRead(bytes: Uint8Array): boolean {
    return (
      this.#connection.minor >= STAGING_SINCE ||
      decodeRecords(bytes).every(({ kind }) => kind !== RecordKind.staged && kind !== RecordKind.decided)
    );
  }

  /**
   * Splits large bytes into parts, sends all but the last, and returns the last for the request itself to
   * carry.
   */
  #sendParts(bytes: Uint8Array): Uint8Array {
    const size = Math.min(PART_BYTES, Math.floor(this.#connection.frameBytes / 2));
    let at = 0;
    for (; bytes.length - at > size; at += size)
      this.#connection.post(Part, { bytes: bytes.subarray(at, at + size) });
    return at === 0 ? bytes : bytes.subarray(at);
  }

  #enter(stage: Stage): void {
    if (this.stage === 'ended') return;
    this.stage = stage;
    this.#source.changed();
  }
}
