import { expect } from 'chai';
import { RecordKind } from '../../dist/space/engine/records/log-records.js';
import { encodeRecords } from '../../dist/space/journal/record-codec.js';
import { Encoder } from '../../dist/space/protocol/codec.js';

describe('an encoded batch', () => {
  it('has a buffer of its own, whatever was encoded before it', () => {
    new Encoder().encode([new Uint8Array(1_000_000)]);
    const bytes = encodeRecords([{ kind: RecordKind.forgotten, xid: 'transaction' }]);
    expect(bytes.buffer.byteLength).to.equal(bytes.length);
  });
});
