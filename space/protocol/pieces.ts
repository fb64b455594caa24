/**
 * A browser shows nothing of a WebSocket message until all of it has come, so on a slow link a large one
 * looks like silence. A caller can therefore ask for large frames in pieces, each a message of its own.
 */

const PIECE_BYTES = 16 * 1024;
/** A piece begins with the one byte that MessagePack never uses, and then 1 if more follow, or else 0. */
const PIECE_MARK = 0xc1;
const HEAD_BYTES = 2;

export function piecesOf(frame: Uint8Array): Uint8Array[] {
  return frame.length <= PIECE_BYTES ? [frame] : piecesOfPart(frame, { last: true });
}

/** Cuts up one part of a frame that is encoded bit by bit. The part must not be empty. */
export function piecesOfPart(part: Uint8Array, { last }: { last: boolean }): Uint8Array[] {
  const pieces: Uint8Array[] = [];
  for (let at = 0; at < part.length; at += PIECE_BYTES) {
    const content = part.subarray(at, at + PIECE_BYTES);
    const piece = new Uint8Array(HEAD_BYTES + content.length);
    piece.set([PIECE_MARK, last && at + PIECE_BYTES >= part.length ? 0 : 1]);
    piece.set(content, HEAD_BYTES);
    pieces.push(piece);
  }
  return pieces;
}

export class PieceJoiner {
  #contents: Uint8Array[] = [];

  /** Gives the frame that this message is or completes, or undefined if more is to come. */
  add(message: Uint8Array): Uint8Array | undefined {
    if (message[0] !== PIECE_MARK) return message;
    this.#contents.push(message.subarray(HEAD_BYTES));
    if (message[1] === 1) return undefined;
    const frame = new Uint8Array(this.#contents.reduce((sum, { length }) => sum + length, 0));
    let at = 0;
    for (const content of this.#contents) {
      frame.set(content, at);
      at += content.length;
    }
    this.#contents = [];
    return frame;
  }
}
