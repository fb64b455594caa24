/**
 * The memory of one table. It comes in resizable ArrayBuffers, because V8 maps those straight from the operating system
 * and gives them back the moment that they are resized to nothing. An ordinary buffer is freed only by some later
 * garbage collection, and then into `malloc`, which seldom returns it.
 */
import type { MemoryAccount } from '../store.js';

/** The most that a buffer holds, unless it is for one large entry. */
export const MAX_BUFFER_BYTES = 1024 * 1024;

export class Memory {
  used = 0;
  readonly #account: MemoryAccount;
  readonly #buffers = new Set<ArrayBuffer>();

  constructor(account: MemoryAccount) {
    this.#account = account;
  }

  /** Whether the tables that share its limit have nearly reached that. */
  get scarce(): boolean {
    return this.#account.used > 0.8 * this.#account.limit;
  }

  /** A view of the buffer should be given no length, since V8 reads such a view faster. */
  allocate(bytes: number): ArrayBuffer {
    const buffer = new ArrayBuffer(bytes, { maxByteLength: bytes });
    this.#buffers.add(buffer);
    return buffer;
  }

  release(buffer: ArrayBuffer): void {
    this.#buffers.delete(buffer);
    buffer.resize(0);
  }

  /** Releases any one buffer, and gives its size, or 0 if none is left. */
  releaseAny(): number {
    for (const buffer of this.#buffers) {
      const { byteLength } = buffer;
      this.release(buffer);
      return byteLength;
    }
    return 0;
  }

  /** Counts bytes that have come into use, or with a negative number, that no longer are. */
  use(bytes: number): void {
    this.used += bytes;
    this.#account.used += bytes;
  }
}
