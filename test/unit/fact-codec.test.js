import { expect } from 'chai';
import { FactKind } from '../../dist/space/engine/persistence/facts.js';
import { encodeFacts } from '../../dist/space/log/fact-codec.js';
import { Encoder } from '../../dist/space/protocol/codec.js';

describe('an encoded batch', () => {
  it('has a buffer of its own, whatever was encoded before it', () => {
    new Encoder().encode([new Uint8Array(1_000_000)]);
    const bytes = encodeFacts([[FactKind.forgotten, 'transaction']]);
    expect(bytes.buffer.byteLength).to.equal(bytes.length);
  });
});
