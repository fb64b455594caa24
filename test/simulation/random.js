const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';

/** Every choice of a run comes from one of these: a counter, put through a mixing function. */
export class Random {
  #counter;

  constructor(seed) {
    this.#counter = mix(seed + 1);
  }

  /** From 0 up to 1. */
  fraction() {
    this.#counter = (this.#counter + 0x9e3779b9) | 0;
    return mix(this.#counter) / 2 ** 32;
  }

  chance(probability) {
    return this.fraction() < probability;
  }

  /** A whole number. Both ends are included. */
  between(least, most) {
    return least + Math.floor(this.fraction() * (most - least + 1));
  }

  /** A duration, as likely to be of one order of magnitude as of another. */
  spread(least, most) {
    return least * (most / least) ** this.fraction();
  }

  pick(list) {
    return list[this.between(0, list.length - 1)];
  }

  /** About this share of the list, and at least one. */
  some(list, share) {
    const kept = list.filter(() => this.chance(share));
    return kept.length > 0 ? kept : [this.pick(list)];
  }

  id(length) {
    let id = '';
    while (id.length < length) id += this.pick(ALPHABET);
    return id;
  }
}

function mix(value) {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}
