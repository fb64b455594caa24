const RENEW_AFTER_DELETIONS = 4096;
/** A larger one would take long to copy, and its entries evidently last. */
const LARGEST_RENEWED = 2048;

/**
 * A Map for entries that come and go all the time. Once a Map is old, V8 makes each of its new tables in
 * the old generation too, where the discarded ones keep dead entries alive until a full collection; every
 * minor collection then copies those. This one starts afresh now and then, and so stays young.
 */
export class ChurnMap<K, V> {
  #map = new Map<K, V>();
  #deletions = 0;

  get size(): number {
    return this.#map.size;
  }

  get(key: K): V | undefined {
    return this.#map.get(key);
  }

  has(key: K): boolean {
    return this.#map.has(key);
  }

  set(key: K, value: V): void {
    this.#map.set(key, value);
  }

  delete(key: K): void {
    const map = this.#map;
    if (!map.delete(key) || ++this.#deletions < RENEW_AFTER_DELETIONS || map.size > LARGEST_RENEWED) return;
    this.#map = new Map(map);
    this.#deletions = 0;
  }

  /** The value that has been there longest. */
  first(): V | undefined {
    return this.#map.values().next().value;
  }

  /** A copy, like `values`, since a live iterator would be left behind on the old Map. */
  keys(): K[] {
    return [...this.#map.keys()];
  }

  values(): V[] {
    return [...this.#map.values()];
  }
}

export class ChurnSet<T> extends ChurnMap<T, T> {
  add(item: T): void {
    this.set(item, item);
  }

  [Symbol.iterator](): Iterator<T> {
    return this.values()[Symbol.iterator]();
  }
}
