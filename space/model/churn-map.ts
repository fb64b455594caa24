const RENEW_AFTER_DELETIONS = 4096;
/** A map with more entries than this isn't renewed: copying would be slow, and its entries evidently last. */
const MAX_RENEWED = 2048;

/**
 * A Map for entries that come and go all the time. Once a Map is in V8's old generation, its new hash tables
 * are allocated there too, and the discarded tables keep dead entries alive until a full collection. Every
 * minor collection then has to copy those entries. This class replaces its Map now and then, so that the Map
 * stays in the young generation.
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
    if (!map.delete(key) || ++this.#deletions < RENEW_AFTER_DELETIONS || map.size > MAX_RENEWED) return;
    this.#map = new Map(map);
    this.#deletions = 0;
  }

  /** Returns the value that has been in the map longest. */
  first(): V | undefined {
    return this.#map.values().next().value;
  }

  /**
   * Returns a copy, as `values` does, because a live iterator would go on reading a Map that was replaced.
   */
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
