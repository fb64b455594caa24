/**
 * One machine's data directory. Each file has what the system's cache shows and what was last synced, and
 * so has the list of names. The death of a process changes neither. A loss of power leaves a mix of the two.
 */
const SECTOR_BYTES = 512;
const EMPTY = Buffer.alloc(0);

class File {
  cached = EMPTY;
  synced = EMPTY;
  /** The lengths that it has had since the last sync. A sector may have gone to the disk at any of them. */
  lengths = [];
  /** Sectors that a failed sync has left in the cache alone. As on Linux, no later sync saves them. */
  #abandoned = new Set();

  /** Changes what the cache shows. It is the same as before up to the shorter of the two. */
  change(bytes) {
    const first = Math.floor(Math.min(bytes.length, this.cached.length) / SECTOR_BYTES) * SECTOR_BYTES;
    for (const start of this.#abandoned) if (start >= first) this.#abandoned.delete(start);
    return (this.cached = bytes);
  }

  /** Makes the sectors of a range dirty again. */
  touch(from, to) {
    for (const start of this.#abandoned)
      if (start < to && start + SECTOR_BYTES > from) this.#abandoned.delete(start);
  }

  save(bytes) {
    this.synced = this.#writable(bytes);
    this.lengths = this.lengths.filter((length) => length > bytes.length);
  }

  abandon(bytes) {
    // A sector that has been written to since the sync began is dirty again.
    const end = bytes === this.cached ? bytes.length : bytes.length - (bytes.length % SECTOR_BYTES);
    const first = this.synced.length - (this.synced.length % SECTOR_BYTES);
    for (let start = first; start < end; start += SECTOR_BYTES) this.#abandoned.add(start);
  }

  #writable(bytes) {
    if (this.#abandoned.size === 0) return bytes;
    const result = Buffer.from(bytes);
    for (const start of this.#abandoned) {
      const sector = result.subarray(start, start + SECTOR_BYTES).fill(0);
      this.synced.subarray(start).copy(sector);
    }
    return result;
  }

  losePower(random) {
    this.cached = this.#writable(this.cached);
    this.#abandoned.clear();
    const { cached, synced } = this;
    if (cached === synced) return;
    const length = random.pick([synced.length, cached.length, random.between(synced.length, cached.length)]);
    const survival = random.pick([0, 0.5, 0.5, 1]);
    const left = Buffer.alloc(length);
    synced.copy(left);
    for (let start = 0; start < Math.min(length, cached.length); start += SECTOR_BYTES) {
      if (!random.chance(survival)) continue;
      const asOf = random.chance(0.7) ? cached.length : (random.pick(this.lengths) ?? 0);
      const end = Math.min(start + SECTOR_BYTES, asOf);
      if (end > start) cached.copy(left, start, start, end);
    }
    this.cached = this.synced = left;
    this.lengths = [];
  }
}

export class SimulatedDisk {
  /** The chance that a write, a sync or a change of a name fails. */
  failureRate = 0;
  onlySyncsFail = false;
  failures = 0;
  #world;
  #syncMs;
  #names = new Map();
  #syncedNames = new Map();
  /** The changes of names since the directory's last sync. */
  #changes = [];

  constructor(world) {
    this.#world = world;
    this.#syncMs = world.random.spread(0.5, 30);
  }

  losePower() {
    const { random } = this.#world;
    for (const change of this.#changes.splice(0)) {
      if (random.chance(0.5)) change(this.#syncedNames);
      else this.#world.count('lost directory changes');
    }
    this.#names = new Map(this.#syncedNames);
    for (const file of new Set(this.#names.values())) {
      const { cached } = file;
      file.losePower(random);
      if (!cached.equals(file.cached)) this.#world.count('files that lost writes');
    }
  }

  /** The product's `Disk`, for one process. */
  mount(process) {
    const call = (name, effect) => this.#call(process, name, 0.3, effect);
    const write = (name, effect) => call(name, () => (this.#mayFail(process, name), effect()));
    return {
      pathOf: (name) => `/${process.name}/${name}`,
      list: () => call('list', () => [...this.#names.keys()]),
      sizeOf: (name) => call('size', () => this.#file(name).cached.length),
      read: (name, offset, length) =>
        call('read', () => Buffer.from(this.#file(name).cached.subarray(offset, offset + length))),
      open: (name, size) => write('open', () => this.#open(process, name, size)),
      rename: (from, to) =>
        write('rename', () => {
          const file = this.#file(from);
          this.#change((names) => (names.delete(from), names.set(to, file)));
          if (to.endsWith('.snapshot') && !to.includes('00000001')) this.#world.count('snapshots');
        }),
      rewrite: (name, from, to) => write('rewrite', () => this.#file(name).touch(from, to)),
      remove: (name) => write('remove', () => this.#change((names) => names.delete(name))),
      syncDirectory: () => {
        const covered = new Set(this.#changes);
        return this.#call(process, 'sync directory', this.#syncMs, () => {
          this.#mayFail(process, 'sync directory');
          while (covered.has(this.#changes[0])) this.#changes.shift()(this.#syncedNames);
        });
      },
    };
  }

  #open(process, name, size) {
    if (!this.#names.has(name)) {
      const made = new File();
      this.#change((names) => names.set(name, made));
    }
    const file = this.#file(name);
    if (size !== file.cached.length) file.change(Buffer.concat([file.cached], size));
    const kind = name.includes('.snapshot') ? 'snapshot' : 'file';
    let closed = false;
    const mustBeOpen = () => {
      if (closed) throw systemError('EBADF', name);
    };
    return {
      append: (chunks) => {
        mustBeOpen();
        if (!process.alive) return;
        const { length } = file.cached;
        const whole = file.change(Buffer.concat([file.cached, ...chunks]));
        const cutShort = () =>
          (file.cached = whole.subarray(0, this.#world.random.between(length, whole.length)));
        this.#mayFail(process, 'append', cutShort);
        file.lengths.push(whole.length);
        if (this.#world.tracing)
          this.#world.log(process.name, `append to ${name}, now ${whole.length} bytes`);
        process.point(`append ${kind}`);
        if (!process.alive && this.#world.random.chance(0.5)) cutShort();
      },
      sync: async () => {
        mustBeOpen();
        const covered = file.cached;
        await this.#call(process, `sync ${kind}`, this.#syncMs, () => {
          this.#mayFail(process, 'sync', () => this.#world.random.chance(0.5) && file.abandon(covered));
          file.save(covered);
        });
      },
      close: () => ((closed = true), this.#call(process, 'close', 0.1, () => {})),
    };
  }

  #call(process, name, mostMs, effect) {
    const world = this.#world;
    return new Promise((resolve, reject) => {
      const run = () => {
        try {
          const result = effect();
          world.log(process.name, name);
          process.point(name);
          if (process.alive) resolve(result);
        } catch (error) {
          reject(error);
        }
      };
      world.after(world.random.spread(mostMs / 10, mostMs), run, process);
    });
  }

  #mayFail(process, name, damage) {
    if (
      this.failureRate === 0 ||
      (this.onlySyncsFail && name !== 'sync') ||
      !this.#world.random.chance(this.failureRate)
    )
      return;
    damage?.();
    this.failures++;
    this.#world.count(name.startsWith('sync') ? 'failed syncs' : 'failed writes');
    this.#world.log(process.name, `FAULT: ${name} fails`);
    process.soon(() => process.point(`failed ${name}`));
    throw systemError(name === 'append' ? 'ENOSPC' : 'EIO', name);
  }

  #file(name) {
    const file = this.#names.get(name);
    if (!file) throw systemError('ENOENT', name);
    return file;
  }

  #change(change) {
    change(this.#names);
    this.#changes.push(change);
  }
}

const systemError = (code, what) => Object.assign(new Error(`${code}: ${what}`), { code });
