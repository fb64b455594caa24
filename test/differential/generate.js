/**
 * Makes a program from a seed. A program is `{ types, entries, callers }`: its types, the writes that fill the space, and a list of
 * actions for each caller. An action is one of these:
 *
 *   { calls }                     Calls that are all made before any is awaited.
 *   { pause: true }               Everybody stops for long enough that a short lease runs out.
 *   { isolation, actions, end }   A transaction, which ends with `commit` or `abort`.
 */
import { Random } from '../simulation/random.js';
import { TYPES, routingOf } from './entries.js';

export const PAUSE_MS = 200_000;
/** One pause outlasts the first of these, and two outlast the second. */
const LEASES_MS = [100_000, 300_000];
/** The search grows quickly with the number of calls. */
const MAX_CALLS = 12;
const TAKE_TIMEOUT_MS = 2000;
const ISOLATIONS = ['READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'];
const MODIFIERS = ['DIRTY_READ', 'READ_COMMITTED', 'REPEATABLE_READ'];
const STEPS = 'write write writeMultiple update read take readById readById takeById change clear'.split(' ');
export const METHODS = (
  'write update writeMultiple read readIfExists take takeIfExists readById takeById readByIds readMultiple ' +
  'takeMultiple iterate count clear change aggregate renew atomic'
).split(' ');

const countCalls = (actions) =>
  actions.reduce(
    (sum, action) => sum + (action.actions ? countCalls(action.actions) : (action.calls?.length ?? 0)),
    0,
  );

export const generate = (seed) => new Generator(seed).program();

class Generator {
  /** Each program uses only some of the features, so that its few calls are likely to meet. */
  constructor(seed) {
    const random = (this.random = new Random(seed));
    const names = Object.keys(TYPES);
    this.types = [...new Set([random.pick(names), ...(random.chance(0.25) ? [random.pick(names)] : [])])];
    this.methods = [
      ...random.some(METHODS, 0.25),
      ...random.some(['write', 'atomic', 'takeMultiple', 'change', 'writeMultiple'], 0.4),
    ];
    this.isolations = random.some(ISOLATIONS, 0.4);
    this.transactionShare = random.pick([0, 0.4, 0.9]);
    this.unawaitedShare = random.pick([0, 0, 0.5]);
    this.hasLeases = random.chance(0.25);
    this.fill = random.pick([0.2, 0.6, 0.9]);
    this.lastTag = 10;
  }

  program() {
    const { random } = this;
    const entries = this.types.flatMap((type) =>
      this.#shuffled(TYPES[type].ids)
        .filter(() => random.chance(this.fill))
        .map((id) => ({ method: 'write', type, args: [this.#entry(type, id)], options: this.#lease() })),
    );
    const count = random.between(2, 4);
    const callers = this.#several(count, count, () => this.#caller(MAX_CALLS / count));
    return { types: this.types, entries, callers };
  }

  #caller(mostCalls) {
    for (;;) {
      const actions = this.#several(1, 3, () => this.#action());
      if (countCalls(actions) <= mostCalls) return actions;
    }
  }

  #action() {
    const { random } = this;
    if (!random.chance(this.transactionShare)) return this.#simpleAction(undefined);
    const isolation = random.pick(this.isolations);
    const actions = this.#several(1, 3, () => this.#simpleAction(isolation));
    return { isolation, actions, end: random.chance(0.8) ? 'commit' : 'abort' };
  }

  #simpleAction(isolation) {
    const { random } = this;
    if (this.hasLeases && random.chance(0.2)) return { pause: true };
    // Only `space` has `atomic`, and `iterate` sends nothing until it is awaited.
    const unawaited = random.chance(this.unawaitedShare);
    const methods = this.methods.filter(
      (method) => !(isolation && method === 'atomic') && !(unawaited && method === 'iterate'),
    );
    const call = () => this.#call(random.pick(methods.length > 0 ? methods : ['write']), isolation);
    if (unawaited) return { calls: this.#several(2, 3, call) };
    const only = call();
    // A serializable take whose time runs out fails if any lock happens to be in its way just then.
    const mayWait = ['take', 'takeMultiple'].includes(only.method) && isolation !== 'SERIALIZABLE';
    if (mayWait && random.chance(0.15)) only.options.timeout = TAKE_TIMEOUT_MS;
    return { calls: [only] };
  }

  #call(method, isolation) {
    if (method === 'atomic') return this.#atomic();
    const type = this.random.pick(this.types);
    const [args, options] = this.#arguments(method, type);
    const reads = /^(read|iterate|count|aggregate)/.test(method);
    if (reads && this.random.chance(0.25))
      options.modifiers = this.random.pick(isolation ? [...MODIFIERS, 'EXCLUSIVE_READ_LOCK'] : MODIFIERS);
    return { method, type, args, options };
  }

  #arguments(method, type) {
    const { random } = this;
    const { ids, grouped, fifo } = TYPES[type];
    const id = random.pick(ids);
    const routing = grouped ? { routing: routingOf(id) } : {};
    const ofGroup = ids.filter((other) => routingOf(other) === routingOf(id));
    const someOf = (list) => this.#shuffled(list).slice(0, random.between(2, 3));
    const template = this.#template(type);
    switch (method) {
      case 'write':
        return [[this.#revision(type, id)], this.#writeOptions()];
      case 'update':
        return [[this.#revision(type, id)], this.#lease()];
      case 'writeMultiple': {
        const options = this.#writeOptions();
        const spreads = !fifo || options.modifiers === 'UPDATE_ONLY';
        return [[someOf(spreads ? ids : ofGroup).map((each) => this.#revision(type, each))], options];
      }
      case 'readById':
      case 'takeById':
        return [[id], routing];
      case 'renew':
        return [[id, random.pick([...LEASES_MS, Infinity])], routing];
      case 'readByIds':
        return [[someOf(grouped ? ofGroup : ids)], routing];
      case 'readMultiple':
        return [[template], this.#maybe(0.5, { orderBy: this.#order(), ...this.#limit() })];
      case 'takeMultiple':
        return [[template], { ...this.#maybe(0.5, { orderBy: this.#order() }), ...this.#limit() }];
      case 'iterate':
        return [[template], this.#maybe(0.7, { batch: random.between(1, 2) })];
      case 'aggregate':
        return [[template], { sum: 'n', ...this.#maybe(0.5, { groupBy: 'n' }) }];
      case 'change':
        return [
          [template, random.pick([{ $inc: { n: 1 } }, { $set: { n: random.between(0, 3) } }])],
          this.#expect(2),
        ];
      case 'clear':
        return [[template], this.#expect(2)];
      default:
        return [[template], {}];
    }
  }

  #atomic() {
    const { random } = this;
    if (random.chance(0.3)) return this.#guardedWrite();
    const steps = [];
    for (let left = random.between(2, 3); left > 0; left--) {
      const type = random.pick(this.types);
      const hasTake = steps.some(({ method }) => method === 'take');
      const method = random.pick(STEPS.filter((each) => !(hasTake && each === 'take')));
      const [args, options] = this.#arguments(method, type);
      // If the whole fails, nobody learns which match a step got, so only the last step may have a choice.
      if (['read', 'take'].includes(method) && left > 1) args[0] = { id: random.pick(TYPES[type].ids) };
      if (/^(read|take)/.test(method)) Object.assign(options, this.#expect(1));
      if (method.startsWith('write') && TYPES[type].fifo) options.modifiers = 'UPDATE_ONLY';
      steps.push({ method, type, args, options });
    }
    return { method: 'atomic', steps };
  }

  /** Writes entries on condition that one of them, or any match of a template, is absent. */
  #guardedWrite() {
    const { random } = this;
    const type = random.pick(this.types);
    const { ids, grouped, fifo } = TYPES[type];
    const [id, other] = this.#shuffled(ids);
    const guard = random.chance(0.7)
      ? { method: 'readById', args: [id], options: grouped ? { routing: routingOf(id) } : {} }
      : { method: 'clear', args: [this.#template(type)], options: {} };
    const writes = [id, other].map((each) => ({
      method: fifo ? 'update' : 'write',
      type,
      args: [this.#entry(type, each)],
      options: {},
    }));
    const steps = [
      { ...guard, type, options: { ...guard.options, expect: 0 } },
      ...writes.slice(fifo ? 1 : 0),
    ];
    return { method: 'atomic', steps };
  }

  #template(type) {
    const { random } = this;
    const { ids, grouped } = TYPES[type];
    const id = random.pick(ids);
    const group = routingOf(id);
    const where = random.pick(
      grouped ? [{}, {}, {}, { group }, { group }, { id }, { id, group }] : [{}, {}, { id }],
    );
    const n = random.between(1, 3);
    return { ...where, ...this.#maybe(0.45, { n: random.pick([n, { $gte: n }, { $lt: n }]) }) };
  }

  /** The tag tells each write from all others, and `n` is what templates and orders look at. */
  #entry(type, id) {
    const group = TYPES[type].grouped ? { group: routingOf(id) } : {};
    return { id, ...group, n: this.random.between(0, 3), tag: ++this.lastTag };
  }

  #revision(type, id) {
    const version = TYPES[type].versioned
      ? this.#maybe(0.8, { version: this.random.pick([1, 1, 1, 2]) })
      : {};
    return { ...this.#entry(type, id), ...version };
  }

  #writeOptions() {
    return {
      ...this.#lease(),
      ...this.#maybe(0.3, { modifiers: this.random.pick(['WRITE_ONLY', 'UPDATE_ONLY']) }),
    };
  }

  #lease() {
    return this.#maybe(this.hasLeases ? 0.6 : 0, { lease: this.random.pick(LEASES_MS) });
  }

  #order() {
    return { n: this.random.pick(['asc', 'desc']), id: 'asc' };
  }

  #limit() {
    return this.#maybe(0.75, { limit: this.random.between(1, 3) });
  }

  #expect(most) {
    return this.#maybe(0.5, { expect: this.random.between(0, most) });
  }

  #maybe(probability, fields) {
    return this.random.chance(probability) ? fields : {};
  }

  #several(least, most, make) {
    return Array.from({ length: this.random.between(least, most) }, make);
  }

  #shuffled(list) {
    const ranked = list.map((item) => ({ item, rank: this.random.fraction() }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
  }
}
