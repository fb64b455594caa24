/**
 * The first message each way. Both are JSON text, so that any two versions can tell that they differ.
 * All later messages are binary frames: requests are flat runs of `callId, code, args`, and replies of
 * `callId, result`, where a negative id marks an error. An empty frame is a heartbeat.
 */
import { SpaceError, show } from '../model/errors.js';
import { isPlainObject } from '../model/values.js';
import * as is from './checks.js';
import { PROTOCOL_MINOR, PROTOCOL_VERSION, errorData, fromErrorData, toErrorData } from './message.js';
import { type ClusterView, clusterView } from './replication-messages.js';

/** What the other end said, with the minor version of the protocol that it speaks. */
export type Received<T> = T & { minor: number };

export interface Hello {
  /** The secret of the caller's handle. Its transactions can be ended only by who knows it. */
  key: string;
  token?: string | undefined;
  /** Asks for large frames in pieces. */
  pieces?: boolean | undefined;
}

/** A node's view of its cluster. */
export interface Welcome {
  /** It is null for a transaction manager. */
  partition: number | null;
  /** Each partition's URL, in order. Empty for a node that stands alone. */
  peers: string[];
  history: string;
  /** The largest frame that it accepts, if that isn't the default. */
  frameBytes?: number;
  /** Only a node of a replicated cluster gives this. */
  replica?: {
    /** The epoch in which it serves, or null if it isn't the primary. */
    epoch: number | null;
    view: ClusterView;
    /** Why its calls to etcd fail, if they do. The view can't say so, since it changes only when etcd does. */
    problem?: string;
  };
}

/** A replicated cluster has no fixed list of nodes. Its id stands in that list's place. */
export const peersOf = ({ id }: ClusterView): string[] => [`replicated cluster ${id}`];

export function writeHandshake(content: Hello | Welcome | SpaceError): string {
  const fields = content instanceof SpaceError ? { error: errorData.pack(toErrorData(content)) } : content;
  const peers = 'peers' in content && writePeers(content.peers);
  return JSON.stringify({ tuplegrid: PROTOCOL_VERSION, minor: PROTOCOL_MINOR, ...fields, ...peers });
}

/**
 * Minor version 0 compares `peers` letter by letter, with no slash at the end. `peerUrls` has them as they are dialled.
 */
function writePeers(urls: string[]): { peers: string[]; peerUrls?: string[] } {
  const peers = urls.map((url) => url.replace(/\/$/, ''));
  return peers.join() === urls.join() ? { peers } : { peers, peerUrls: urls };
}

/** Gives the message with which a node hangs up on an open connection. */
export function writeGoodbye(reason: SpaceError, manner: 'clean' | 'abrupt'): string {
  return JSON.stringify({
    tuplegrid: PROTOCOL_VERSION,
    error: errorData.pack(toErrorData(reason)),
    clean: manner === 'clean',
  });
}

export function readGoodbye(text: string): { reason: string; clean: boolean } {
  const { error, clean } = readHandshake(text);
  return { reason: errorData.unpack(error).message, clean: clean === true };
}

export function readHello(data: unknown): Received<Hello> {
  const { key, token, pieces, minor = 0 } = readHandshake(data);
  return {
    key: is.name(key),
    token: typeof token === 'string' ? token : undefined,
    pieces: pieces === true,
    minor: is.natural(minor),
  };
}

/** Throws the node's refusal, if that is what it sent. */
export function readWelcome(data: unknown): Received<Welcome> {
  const fields = readHandshake(data);
  if (fields.error !== undefined) throw fromErrorData(errorData.unpack(fields.error));
  const replica = fields.replica === undefined ? undefined : is.object(fields.replica);
  return {
    minor: is.natural(fields.minor ?? 0),
    partition: is.nullable(is.natural)(fields.partition),
    peers: is.listOf(is.text)(fields.peerUrls ?? fields.peers),
    history: is.name(fields.history),
    ...(fields.frameBytes !== undefined && { frameBytes: is.natural(fields.frameBytes) }),
    ...(replica && {
      replica: {
        epoch: is.nullable(is.natural)(replica.epoch),
        view: clusterView(replica.view),
        ...(replica.problem !== undefined && { problem: is.text(replica.problem) }),
      },
    }),
  };
}

function readHandshake(data: unknown): Record<string, unknown> {
  let fields: unknown;
  try {
    fields = typeof data === 'string' ? JSON.parse(data) : undefined;
  } catch {
    // This is reported below, like any other text that isn't a handshake.
  }
  if (!isPlainObject(fields) || fields.tuplegrid === undefined) {
    throw new SpaceError(
      'PROTOCOL_ERROR',
      "The other end didn't begin with a Tuplegrid handshake; check the URL.",
    );
  }
  if (fields.tuplegrid !== PROTOCOL_VERSION) {
    throw new SpaceError(
      'PROTOCOL_ERROR',
      `Protocol versions ${PROTOCOL_VERSION} and ${show(fields.tuplegrid)} can't talk to each other; ` +
        'run the same Tuplegrid release on both ends.',
    );
  }
  return fields;
}
