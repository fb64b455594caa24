import { expect } from 'chai';
import fc from 'fast-check';
import { SpaceError } from 'tuplegrid';
import { encodeRecords } from '../../dist/space/journal/record-codec.js';
import { MESSAGES } from '../../dist/space/protocol/catalogue.js';
import { Decoder, Encoder } from '../../dist/space/protocol/codec.js';
import { MAX_HOLD_MS } from '../../dist/space/protocol/snapshot-messages.js';
import { bareEngine, expectNothingLeft } from '../support/engines.js';
import { check } from '../support/properties.js';
import { value } from './legal-values.js';
import { TYPES, XIDS, requests } from './valid-requests.js';

const KINDS = new Map([...MESSAGES.values()].map((kind) => [kind.name, kind]));

const SLICINGS = {
  default: fc.constant({}),
  tiny: fc.record({ units: fc.constantFrom(1, 1, 8, 60), smallCount: fc.nat(2), rowObjects: fc.nat(2) }),
};

const NUMBERS = [0, 1, 2, 3, 4, 7, 31, 63, -1, 0.5, 2 ** 31, 2 ** 53 - 1, Infinity, NaN];
const junk = fc.oneof(
  value,
  fc.constantFrom(...NUMBERS),
  fc.constantFrom(null, undefined, 'id', 'k', '__proto__', 'key', ...XIDS),
);
const mutation = fc.record({
  place: fc.nat(),
  how: fc.constantFrom('replace', 'replace', 'replace', 'drop', 'repeat'),
  junk,
});

/** Changes one of the places in the arguments, at any depth. */
function mutate(args, { place, how, junk }) {
  const places = [];
  const visit = (parent) => {
    if (typeof parent !== 'object' || parent === null || ArrayBuffer.isView(parent)) return;
    for (const key of Object.keys(parent)) visit((places.push([parent, key]), parent[key]));
  };
  visit(args);
  if (places.length === 0) return args.push(junk);
  const [parent, key] = places[place % places.length];
  if (how === 'replace') parent[key] = structuredClone(junk);
  else if (!Array.isArray(parent)) delete parent[key];
  else if (how === 'drop') parent.splice(key, 1);
  else parent.splice(key, 0, structuredClone(parent[key]));
}

describe('fuzzed requests', () => {
  it('start from a valid request of every kind', () => {
    const names = new Set();
    for (const [name, args] of fc.sample(requests, { seed: 1, numRuns: 3000 })) {
      KINDS.get(name).args.unpack(structuredClone(args));
      names.add(name);
    }
    expect([...names]).to.have.members([...KINDS.keys()]);
  });

  for (const [name, slicing] of Object.entries(SLICINGS))
    it(`get a result or a SpaceError, never stop the engine, and leave nothing behind, in ${name} slices`, () => {
      const step = fc.record({
        request: requests,
        mutations: fc.oneof(
          fc.constant([]),
          fc.constant([]),
          fc.array(mutation, { minLength: 1, maxLength: 2 }),
        ),
        stranger: fc.constantFrom(false, false, false, false, true),
        pauseMs: fc.constantFrom(0, 0, 0, 0, 0, 10, 300),
        slices: fc.constantFrom(0, 0, 1, 3, Infinity),
      });
      return check(
        fc.property(fc.array(step, { maxLength: 120, size: 'max' }), slicing, fc.boolean(), play),
        200,
      );
    });

  it('decode to an array or throw an Error, whatever their bytes', () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
    const damaged = fc.tuple(requests, damage).map(([[name, args], edits]) => {
      const bytes = Uint8Array.from(new Encoder().encode([1, KINDS.get(name).code, args]));
      for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
      return bytes;
    });
    const property = fc.property(fc.oneof(damaged, fc.uint8Array({ maxLength: 64 })), (bytes) => {
      let frame;
      try {
        frame = new Decoder().decode(Buffer.from(bytes));
      } catch (error) {
        return void expect(error).to.be.instanceOf(Error);
      }
      expect(frame).to.be.an('array');
      const kind = MESSAGES.get(frame[1]);
      if (kind) passes(kind, frame[2]);
    });
    return check(property, 5000);
  });
});

function passes(kind, args) {
  try {
    kind.args.unpack(args);
    return true;
  } catch (error) {
    if (error instanceof SpaceError) return false;
    throw error;
  }
}

function play(steps, slicing, logged) {
  const { engine, clock, connect, runSlices } = bareEngine(slicing);
  // Only an engine that has a log stages its large transactions.
  if (logged) engine.recorder.sink = { record: (record) => void encodeRecords([record]), behind: false };
  const sessions = [connect('key'), connect('stranger')];
  for (const session of sessions)
    TYPES.forEach((type, handle) => session.send(KINDS.get('define'), [handle, type]));
  const answers = [];
  for (const { request, mutations, stranger, pauseMs, slices } of steps) {
    const [name, args] = structuredClone(request);
    for (const each of mutations) mutate(args, each);
    if (passes(KINDS.get(name), structuredClone(args)))
      answers.push(sessions[+stranger].send(KINDS.get(name), args));
    runSlices(slices);
    clock.advance(pauseMs);
  }
  for (const session of sessions) session.close();
  // A hold outlasts its connection, and a prepare or a commit that has begun goes on.
  clock.advance(MAX_HOLD_MS);
  runSlices();
  // What is prepared or shared waits for its home's word.
  const home = connect('home');
  for (const { xid, key } of [...engine.transactions.subordinates])
    home.send(KINDS.get('finish'), [xid, key, false, null]);
  runSlices();
  for (const answer of answers) if ('error' in answer) expect(answer.error).to.be.instanceOf(SpaceError);
  new Encoder().encode(answers.map(({ result }) => result));
  expectNothingLeft(engine);
  expect(engine.slicer.idle, 'all long work has ended').to.equal(true);
}
