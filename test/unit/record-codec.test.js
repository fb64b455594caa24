import { expect } from 'chai';
import { RecordKind } from '../../dist/space/engine/records/log-records.js';
import { decodeRecords, encodeRecords } from '../../dist/space/journal/record-codec.js';
import { Encoder } from '../../dist/space/protocol/codec.js';

describe('an encoded batch', () => {
  it("is read whatever the first release logged of a user's own error", () => {
    const reason = ['TRANSACTION_ABORTED', 'no', 1, 409];
    const stored = [RecordKind.outcome, 'xid', 'id', 'key', null, reason, [], [], 'anyone', 5];
    const [{ abortReason }] = decodeRecords(new Encoder('standalone').encode([stored]));
    expect(abortReason).to.include({ code: 'TRANSACTION_ABORTED', message: 'no' });
  });

  it('has a buffer of its own, whatever was encoded before it', () => {
    new Encoder().encode([new Uint8Array(1_000_000)]);
    const bytes = encodeRecords([{ kind: RecordKind.forgotten, xid: 'transaction' }]);
    expect(bytes.buffer.byteLength).to.equal(bytes.length);
  });
});
