/** What all requests on entries have in common: the type, the transaction and the timeout. */
import * as is from './checks.js';
import { type Fields, type ObjectOf, type ValueOf, fields, unchecked } from './layout.js';
import type { Message, MessageDefinition } from './message.js';

export const TxFlag = {
  /** The transaction may be new to this partition. Without this flag, an unknown transaction is refused. */
  first: 1,
  /** The partition joins the transaction only if this request gives an entry. */
  tentative: 2,
  /** The request is one part of a call across partitions, so `Undo` may follow. */
  undoable: 4,
  serializable: 8,
  /** This flag and the next are kept by the home, which passes them on to whoever resumes the transaction. */
  readCommitted: 16,
  local: 32,
  /** One of the transaction's calls has succeeded on another partition, where others may be waiting for it. */
  distributed: 64,
  /** The client began the transaction for a single call that spans partitions, and its caller never sees it. */
  singleCall: 128,
  /** This is an undoable call's first request to the partition, so no change that it finds is the call's own. */
  firstOfCall: 256,
} as const;

export const txHeader = fields({
  /** The internal id, which is new for each attempt. */
  xid: is.name,
  flags: is.natural,
  /** The time at which its first attempt began. */
  age: is.timeout,
  leaseMs: is.duration,
  /** The id that the user gave it, if any. */
  chosenId: is.nullable(is.name),
  /** The secret in its token, once it has been exported. */
  shareKey: is.nullable(is.name),
});

export type TxHeader = ValueOf<typeof txHeader>;

/**
 * Null stands for no transaction. The xid alone is enough for one that the partition is known to have. A number names
 * a view that this connection has opened, and is only for reads.
 */
export type TxRef = null | string | number | TxHeader;

export interface DataRequest<B = unknown> {
  /** The number that `Define` gave the type on this connection. */
  readonly typeId: number;
  readonly tx: TxRef;
  readonly timeoutMs: number;
  /** The arguments that depend on the kind of message. */
  readonly body: B;
}

export interface DataMessage<B = unknown, R = unknown> extends Message<DataRequest<B>, R> {
  /**
   * Whether it changes entries. A request that does is never sent twice, is refused while changes can't be kept
   * safely, and keeps its order among its caller's changes. `byAccess` means that it does so if it takes.
   */
  readonly changes: boolean | 'byAccess';
}

export type BodyOf<M> = M extends DataMessage<infer B> ? B : never;

/** Defines a request on entries. On the wire, the three common arguments come first, and those of the body follow. */
export function dataMessage<F extends Fields, R = null>(
  definition: MessageDefinition<F, R> & Pick<DataMessage, 'changes'>,
): DataMessage<ObjectOf<F>, R> {
  const { code, name, since = 0, changes, args, result = unchecked<R>() } = definition;
  const layout = fields(args, { offset: 3 });
  const { length } = layout;
  const pack = ({ typeId, tx, timeoutMs, body }: DataRequest<ObjectOf<F>>): unknown[] => {
    const packed = layout.pack(body);
    packed[0] = typeId;
    packed[1] = tx === null || typeof tx !== 'object' ? tx : txHeader.pack(tx);
    packed[2] = timeoutMs;
    return packed;
  };
  const unpack = (packed: unknown): DataRequest<ObjectOf<F>> => {
    if (!Array.isArray(packed) || packed.length !== length) throw is.malformed(`${length} values`, packed);
    const tx: unknown = packed[1];
    return {
      typeId: is.natural(packed[0]),
      tx: tx === null || typeof tx === 'string' || typeof tx === 'number' ? tx : txHeader.unpack(tx),
      timeoutMs: is.timeout(packed[2]),
      body: layout.unpack(packed),
    };
  };
  return { code, name, since, changes, args: { length, pack, unpack }, result };
}

/** A body together with the kind of message that it belongs to. */
export interface Statement<B = unknown> {
  readonly kind: DataMessage;
  readonly body: B;
}

/** Gives the statement's body if it is of this kind. */
export function bodyAs<B>(kind: DataMessage<B>, statement: Statement): B | undefined {
  return statement.kind === kind ? (statement.body as B) : undefined;
}
