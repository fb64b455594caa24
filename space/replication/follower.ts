/** The backup's end of one primary's stream. It applies each batch to its passive engine, and answers when that is safe. */
import { decodeRecords } from '../journal/record-codec.js';
import { SpaceError } from '../model/errors.js';
import type { ReplySink } from '../protocol/connection.js';
import type { ArgsOf, Message } from '../protocol/message.js';
import { Append, BeginCopy, type CopyData, EndCopy, Part, Slice } from '../protocol/replication-messages.js';
import type { Partition } from '../partition/partition.js';
import type { LocalCopy } from './local-copy.js';
import type { PartitionState } from './roster.js';

export const refusal = (reason: string): SpaceError =>
  new SpaceError('PROTOCOL_ERROR', `This node won't take that from you: ${reason}.`);

export class Follower {
  readonly #partition: Partition;
  readonly #copy: LocalCopy;
  #parts: Uint8Array[] = [];
  /** The answers that wait for the disk, in order. */
  readonly #pendingReplies: { number: number; callId: number; result: unknown }[] = [];
  #copying = false;

  constructor(
    /** The partition's state in etcd, for the epoch of the primary that is being followed. */
    readonly state: PartitionState,
    readonly replies: ReplySink,
    partition: Partition,
    copy: LocalCopy,
  ) {
    this.#partition = partition;
    this.#copy = copy;
  }

  /** Answers `Follow` with this copy's position, once that position is safe on this node. */
  reportPosition(callId: number): void {
    const { identity, whole, position } = this.#copy;
    this.#replyWhenSafe(callId, {
      copy: identity.copy,
      lineage: whole ? identity.history : null,
      ...position,
    } satisfies CopyData);
  }

  /**
   * Handles a request from the primary. If it throws a SpaceError, the request is refused. Any other
   * exception means that the copy can't be trusted.
   */
  handle(callId: number, kind: Message, args: unknown): void {
    if (kind === Append) return this.#append(callId, args as ArgsOf<typeof Append>);
    if (kind === BeginCopy) return this.#beginCopy(callId, args as ArgsOf<typeof BeginCopy>);
    if (kind === Part) return void this.#parts.push((args as ArgsOf<typeof Part>).bytes);
    if (!this.#copying) throw refusal('no copy has been begun');
    if (kind === Slice) {
      this.#apply(this.#joined((args as ArgsOf<typeof Slice>).bytes));
      this.replies.resolve(callId, null);
    } else if (kind === EndCopy) {
      this.#copying = false;
      void this.#copy
        .complete()
        .then((done) =>
          done
            ? this.#replyWhenSafe(callId, null)
            : this.replies.reject(callId, refusal('the copy was not completed')),
        );
    }
  }

  progress(): void {
    const { safeThrough } = this.#copy;
    while (this.#pendingReplies[0] && this.#pendingReplies[0].number <= safeThrough) {
      const { callId, result } = this.#pendingReplies.shift()!;
      this.replies.resolve(callId, result);
    }
  }

  #append(callId: number, { epoch, number, urgency, bytes: last }: ArgsOf<typeof Append>): void {
    const bytes = this.#joined(last);
    const expected = this.#copy.position.number + 1;
    if (number !== expected) throw refusal(`it needs batch ${expected}, not ${number}`);
    this.#apply(bytes);
    this.#copy.append({ epoch, number, urgency, bytes });
    this.#replyWhenSafe(callId, null);
  }

  #beginCopy(callId: number, { lineage, epoch, number }: ArgsOf<typeof BeginCopy>): void {
    const copy = this.#copy;
    if (copy.whole && copy.position.number > 0 && !this.state.lineages.includes(copy.identity.history)) {
      throw refusal(
        'it has data that etcd knows nothing of, which it will not overwrite. To let it join, start it with an empty data directory',
      );
    }
    if (copy.whole && copy.position.number > 0) {
      const { epoch: ownEpoch, number: batch } = copy.position;
      this.#partition.options.logger.warn(
        { epoch: ownEpoch, batch },
        "is replacing its data with the primary's",
      );
    }
    copy.begin(lineage, { epoch, number });
    this.#copying = true;
    this.replies.resolve(callId, copy.identity.copy);
  }

  #apply(bytes: Uint8Array): void {
    try {
      this.#partition.engine.replay(decodeRecords(bytes));
    } catch (cause) {
      throw new Error("a batch from the primary doesn't fit this copy", { cause });
    }
  }

  #joined(last: Uint8Array): Uint8Array {
    return this.#parts.length === 0 ? last : Buffer.concat([...this.#parts.splice(0), last]);
  }

  #replyWhenSafe(callId: number, result: unknown): void {
    this.#pendingReplies.push({ number: this.#copy.position.number, callId, result });
    this.progress();
  }
}
