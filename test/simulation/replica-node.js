/** A node of a replicated partition, wired as in src/node/replicated-node.ts. */
import { Directory } from '../../dist/client/connections/directory.js';
import { PrimaryLink } from '../../dist/client/connections/primary-link.js';
import { SocketLink } from '../../dist/client/connections/socket-link.js';
import { closedError } from '../../dist/space/model/errors.js';
import { LocalCopy } from '../../dist/space/replication/local-copy.js';
import { ReplicaService } from '../../dist/space/replication/replica-service.js';
import { Replica } from '../../dist/space/replication/replica.js';
import { SimulatedDisk } from './disk.js';
import { listen } from './listener.js';
import { Node } from './nodes.js';

export class ReplicaNode extends Node {
  /** Undefined if its copy is in memory. */
  disk;
  copy;
  replica;
  /** It has been asked to stop, or has failed, and has yet to exit. */
  closing = false;
  #group;
  #etcd;
  #settings;
  #boots = 0;
  #failuresAtStart = 0;
  #close;

  constructor(setting, group, name, settings) {
    super(setting, name);
    this.#group = group;
    this.#etcd = setting.etcd;
    this.#settings = settings;
    if (settings.sync) this.disk = new SimulatedDisk(this.world);
  }

  async boot(process) {
    const { logger, world } = this;
    const group = this.#group;
    const { partitions, sync, minCopies, tailBytes, leastLogBytes } = this.#settings;
    const { runtime } = process;
    this.closing = false;
    this.copy = this.replica = undefined;
    this.#failuresAtStart = this.disk?.failures;

    const registry = this.#etcd.registry(process);
    const dialler = this.dialler(process);
    const directory = new Directory(dialler, []);
    const peers = Array.from({ length: partitions }, (_, at) => new PrimaryLink(dialler, directory, at));
    const crashed = (error) =>
      process.alive && world.fail('no invariant breaks', `${this.name}: ${error}`, error);
    const { partition, soon } = this.newPartition(process, { index: group.index, peers, crashed });
    const storageContext = sync && {
      disk: this.disk.mount(process),
      sync,
      runtime,
      logger,
      soon,
      leastLogBytes,
    };
    const bootId = `boot-${this.#boots}`;
    const copy = await LocalCopy.open({ partition, storageContext, cluster: 'default', bootId, tailBytes });
    const service = new ReplicaService();
    const served = { welcome: () => service.welcome(), accept: (...args) => service.accept(...args) };
    const listener = listen(this.network, process, served, logger);
    const replica = new Replica({
      partition,
      copy,
      registry,
      minCopies,
      url: this.url,
      dial: (url) => new SocketLink({ ...dialler, url, redialMs: 0, verify() {} }),
      soon,
      observed(roster) {
        service.observe(roster);
        directory.replace(service.view);
      },
      failed: (error) => {
        if (error.code !== 'STORAGE_ERROR' || !this.#diskHasFailed) return crashed(error.cause ?? error);
        world.count('nodes stopped by their disks');
        if (process.alive && this.up) this.stop(world.random.spread(5, 1000));
      },
    });
    this.#close = async () => {
      await replica.leave();
      registry.close();
      await Promise.all([listener.close(), ...peers.map((link) => link.close(closedError()))]);
      partition.close();
      await copy.close().catch((error) => this.#diskHasFailed || crashed(error));
    };
    Object.assign(this, { copy, replica });
    group.watch(this);
    service.serve(replica);
    await replica.join().catch((error) => this.#close().then(() => Promise.reject(error)));
  }

  excuses(error) {
    return super.excuses(error) || this.#diskHasFailed;
  }

  /** As by SIGTERM. */
  stop(downMs) {
    if (!this.up || this.closing) return;
    const { process, world } = this;
    this.closing = true;
    world.log(this.name, 'stops');
    const begin = () => {
      const wasPrimary = this.replica.term !== undefined;
      void this.#close().then(() => {
        if (!process.alive) return;
        if (wasPrimary) world.count('primaries that handed over');
        this.exit(downMs);
      });
    };
    process.soon(begin);
  }

  exit(downMs) {
    this.#die({ downMs, power: false });
  }

  /** With `wipe`, it comes back on a new machine. */
  crash(how) {
    const harmful = !this.disk || how.wipe || (how.power && this.#settings.sync === 'interval');
    if (!harmful || !this.#group.spares(this)) this.#die(how);
    else if (this.disk) this.#die({ downMs: how.downMs, power: false });
  }

  #die(how) {
    const { world, disk } = this;
    if (this.process.alive && this.replica?.term) {
      world.count('deaths of a primary');
      this.countLargeCommits('crashes');
      if (this.#group.hasPrepared(this)) world.count('deaths of a primary with a prepared transaction');
    }
    if (this.process.alive && this.copy?.whole === false) world.count('deaths during a full copy');
    super.crash(how);
    if (!disk || how.wipe) this.#group.destroy(this);
    else if (how.power && this.#settings.sync === 'interval') this.#group.doubt(this);
    if (how.power) this.#boots++;
    if (disk && how.wipe) this.disk = new SimulatedDisk(world);
    // Later, because the crash may have come in the middle of a write.
    else if (disk && how.power) world.after(0, () => disk.losePower());
  }

  get #diskHasFailed() {
    return this.disk !== undefined && this.disk.failures > this.#failuresAtStart;
  }
}
