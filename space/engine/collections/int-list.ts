const CHUNK_BITS = 14;
const CHUNK = 1 << CHUNK_BITS;

/** A list of 32-bit numbers. A short one is a plain array, and a long one is mostly outside the JavaScript heap. */
export class IntList {
  length = 0;
  #full: Int32Array[] | undefined;
  #last: number[] = [];

  at(place: number): number {
    const chunk = this.#full?.[place >> CHUNK_BITS];
    return chunk ? chunk[place & (CHUNK - 1)]! : this.#last[place & (CHUNK - 1)]!;
  }

  push(number: number): void {
    this.length++;
    if (this.#last.push(number) < CHUNK) return;
    (this.#full ??= []).push(new Int32Array(this.#last));
    this.#last = [];
  }

  /** Keeps only this many from the start. */
  truncate(length: number): void {
    const [chunk] = this.#full?.splice(length >> CHUNK_BITS) ?? [];
    if (chunk) this.#last = Array.from(chunk);
    this.#last.length = length & (CHUNK - 1);
    this.length = length;
  }
}
