import type { Position } from '../journal/batch.js';
import type { Disk } from './disk.js';
import {
  FRAME_HEADER_BYTES,
  FRAME_MAGIC,
  type FileHeader,
  type FrameHeader,
  PREAMBLE_BYTES,
  checksumOf,
  damaged,
  readFrameHeader,
  readPreamble,
} from './file-format.js';

const READ_AHEAD_BYTES = 4 * 1024 * 1024;
const SECTOR_BYTES = 512;

export interface Frame extends FrameHeader {
  readonly offset: number;
  readonly payload: Uint8Array;
}

/** Reads a file's frames in order, in bounded memory. */
export class FrameReader {
  header!: FileHeader;
  start!: Position;
  format = 0;
  salt = 0;
  /** The end of the last good frame. */
  offset = PREAMBLE_BYTES;
  readonly path: string;
  readonly #disk: Disk;
  readonly #name: string;
  readonly #size: number;
  #window: Buffer = Buffer.alloc(0);
  #windowAt = 0;

  private constructor(disk: Disk, name: string, size: number) {
    this.path = disk.pathOf(name);
    this.#disk = disk;
    this.#name = name;
    this.#size = size;
  }

  static async open(disk: Disk, name: string): Promise<FrameReader> {
    const reader = new FrameReader(disk, name, await disk.sizeOf(name));
    const { format, salt } = readPreamble(reader.path, await reader.#bytes(0, PREAMBLE_BYTES));
    [reader.format, reader.salt] = [format, salt];
    const first = await reader.next();
    if (!first) throw damaged(reader.path, PREAMBLE_BYTES, 'its header fails its checksum');
    reader.header = JSON.parse(Buffer.from(first.payload).toString()) as FileHeader;
    reader.start = { epoch: first.epoch, number: first.number };
    return reader;
  }

  /** How many bytes follow the last good frame. */
  get remaining(): number {
    return this.#size - this.offset;
  }

  /** Returns the next frame, or undefined at the end of the file or at a bad frame. */
  async next(): Promise<Frame | undefined> {
    const frame = await this.#frameAt(this.offset);
    if (frame) this.offset += FRAME_HEADER_BYTES + frame.length;
    return frame;
  }

  /**
   * Whether the bad frame at `offset`, which should hold batch `number`, can be a write that a crash cut
   * short. What follows it in the file decides:
   *
   * - If a later frame was written after that batch was synced, the frame is damaged.
   * - If no good frame follows, it is torn.
   * - If good frames follow a blank sector, it is torn too, since unsynced sectors reach the disk in any
   *   order.
   * - If good frames follow with no blank sector before them, it is damaged.
   */
  async isTorn(number: number): Promise<boolean> {
    let firstGood: number | undefined;
    for (let at = await this.#findMagic(this.offset + 1); at >= 0;) {
      // A header has a checksum of its own, so its `synced` field can be trusted even if its payload is torn.
      const header = readFrameHeader(this.salt, await this.#bytes(at, FRAME_HEADER_BYTES));
      if (header && header.synced >= number) return false;
      const frame = await this.#frameAt(at);
      if (frame) firstGood ??= at;
      at = await this.#findMagic(at + (frame ? FRAME_HEADER_BYTES + frame.length : 1));
    }
    if (firstGood === undefined) return true;
    // The sector in which the good frame begins did reach the disk, so zeros in that one are data.
    const end = firstGood - (firstGood % SECTOR_BYTES);
    for (let at = this.offset; at < end; at += SECTOR_BYTES - (at % SECTOR_BYTES)) {
      const sector = await this.#bytes(at, SECTOR_BYTES - (at % SECTOR_BYTES));
      if (sector.every((byte) => byte === 0)) return true;
    }
    return false;
  }

  async #frameAt(offset: number): Promise<Frame | undefined> {
    const header = readFrameHeader(this.salt, await this.#bytes(offset, FRAME_HEADER_BYTES));
    if (!header || offset + FRAME_HEADER_BYTES + header.length > this.#size) return undefined;
    const payload = await this.#bytes(offset + FRAME_HEADER_BYTES, header.length);
    return checksumOf(payload) === header.checksum ? { ...header, offset, payload } : undefined;
  }

  async #findMagic(from: number): Promise<number> {
    const step = 64 * 1024;
    for (let at = from; at < this.#size; at += step) {
      const found = (await this.#bytes(at, step + FRAME_MAGIC.length)).indexOf(FRAME_MAGIC);
      if (found >= 0) return at + found;
    }
    return -1;
  }

  async #bytes(offset: number, wanted: number): Promise<Buffer> {
    const length = Math.min(wanted, this.#size - offset);
    if (offset < this.#windowAt || offset + length > this.#windowAt + this.#window.length) {
      const ahead = Math.min(Math.max(length, READ_AHEAD_BYTES), this.#size - offset);
      const bytes = await this.#disk.read(this.#name, offset, ahead);
      this.#window = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
      this.#windowAt = offset;
    }
    return this.#window.subarray(offset - this.#windowAt, offset - this.#windowAt + length);
  }
}
