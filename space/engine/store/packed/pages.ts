/**
 * The pages that records lie in. Each new record goes to the end of the newest page, and a page is released once its
 * last record has been freed. The gaps in the other pages are garbage, until compaction moves their records out.
 */
import { MAX_BUFFER_BYTES, type Memory } from './memory.js';
import type { Source } from './value-reader.js';

/** Where a record lies: its page's number times `PAGE_SPAN`, plus its offset. No page has the number 0. */
export type Address = number;

export const NOWHERE: Address = 0;
export const PAGE_SPAN = MAX_BUFFER_BYTES;

const MIN_PAGE_BYTES = 16 * 1024;
/** A page has room for at least this many of the record that began it. A larger record gets a page of its own. */
const RECORDS_PER_PAGE = 8;
/** How much garbage there may be for each byte in use, as a rule and when memory is scarce. */
const GARBAGE_SHARE = { usual: 1 / 4, scarce: 1 / 12 };

export class Page implements Source {
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly text: Buffer;
  readonly size: number;
  number = 0;
  /** How much of it has been written, and how much of that is still in use. */
  end = 0;
  live = 0;
  /** Compaction is moving its records out. */
  evacuating = false;

  constructor(buffer: ArrayBuffer) {
    this.bytes = new Uint8Array(buffer);
    this.text = Buffer.from(buffer);
    this.size = buffer.byteLength;
  }
}

export const offsetOf = (address: Address): number =>
  (address - Math.floor(address / PAGE_SPAN) * PAGE_SPAN) | 0;

export class Pages {
  readonly #memory: Memory;
  readonly #pages: (Page | undefined)[] = [undefined];
  readonly #unusedNumbers: number[] = [];
  #newest: Page | undefined;
  /** An emptied page is kept for next time, since a queue empties one for each that it fills. */
  #spare: Page | undefined;
  #written = 0;
  #live = 0;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  get fragmented(): boolean {
    const garbage = this.#written - this.#live - (this.#newest ? this.#newest.end - this.#newest.live : 0);
    return garbage > MIN_PAGE_BYTES && garbage > this.#live * this.#garbageShare;
  }

  pageOf(address: Address): Page {
    return this.#pages[(address / PAGE_SPAN) | 0]!;
  }

  allocate(size: number): Address {
    let page = this.#newest;
    if (size * RECORDS_PER_PAGE > MAX_BUFFER_BYTES) page = this.#add(size);
    else if (!page || page.end + size > page.size) page = this.#newest = this.#add(this.#pageSizeFor(size));
    const address = page.number * PAGE_SPAN + page.end;
    page.end += size;
    this.#written += size;
    this.#count(page, size);
    return address;
  }

  /** Frees a record, or the end of one that has shrunk. */
  free(page: Page, offset: number, size: number): void {
    this.#count(page, -size);
    if (page !== this.#newest) return page.live === 0 ? this.#remove(page) : undefined;
    const end = page.live === 0 ? 0 : offset + size === page.end ? offset : page.end;
    this.#written -= page.end - end;
    page.end = end;
  }

  /** Marks the pages that have more than their share of garbage. */
  chooseToEvacuate(): void {
    const share = 0.75 * this.#garbageShare;
    for (const page of this.#pages)
      if (page && page !== this.#newest) page.evacuating = page.end - page.live > page.live * share;
  }

  get #garbageShare(): number {
    return this.#memory.scarce ? GARBAGE_SHARE.scarce : GARBAGE_SHARE.usual;
  }

  #count(page: Page, size: number): void {
    page.live += size;
    this.#live += size;
    this.#memory.use(size);
  }

  /** Pages grow with the table, so that a small table wastes little. */
  #pageSizeFor(recordSize: number): number {
    const wanted = Math.max(MIN_PAGE_BYTES, this.#live / 32, recordSize * RECORDS_PER_PAGE);
    return Math.min(MAX_BUFFER_BYTES, 2 ** Math.ceil(Math.log2(wanted)));
  }

  #add(size: number): Page {
    const former = this.#newest;
    if (former?.live === 0) {
      this.#newest = undefined;
      this.#remove(former);
    }
    const page = this.#spare?.size === size ? this.#spare : new Page(this.#memory.allocate(size));
    if (page === this.#spare) this.#spare = undefined;
    page.number = this.#unusedNumbers.pop() ?? this.#pages.length;
    return (this.#pages[page.number] = page);
  }

  #remove(page: Page): void {
    this.#pages[page.number] = undefined;
    this.#unusedNumbers.push(page.number);
    this.#written -= page.end;
    page.end = 0;
    page.evacuating = false;
    if (this.#spare) this.#memory.release(this.#spare.bytes.buffer);
    this.#spare = page.size === this.#pageSizeFor(0) ? page : undefined;
    if (!this.#spare) this.#memory.release(page.bytes.buffer);
  }
}
