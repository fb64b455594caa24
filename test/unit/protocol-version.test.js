import { expect } from 'chai';
import { MESSAGES } from '../../dist/space/protocol/catalogue.js';
import { DATA_MESSAGES } from '../../dist/space/protocol/data-messages.js';
import { PROTOCOL_MINOR, PROTOCOL_VERSION } from '../../dist/space/protocol/message.js';
import { REPLICATION_MESSAGES } from '../../dist/space/protocol/replication-messages.js';
import { SESSION_MESSAGES } from '../../dist/space/protocol/session-messages.js';
import { SNAPSHOT_MESSAGES } from '../../dist/space/protocol/snapshot-messages.js';
import { TRANSACTION_MESSAGES } from '../../dist/space/protocol/transaction-messages.js';

/** The messages that each minor version added, as `code:name/arity`. One that has been released never changes. */
const ADDED = [
  `1:write/6 2:writeMany/6 3:get/6 4:getMany/6 5:find/8 6:list/9 7:page/8 8:count/5 9:aggregate/6
    10:clear/5 11:change/6 12:renew/6 13:explain/6 14:claim/5 15:fetch/5 16:atomic/4
    17:dump/5 18:load/4 20:define/2
    21:cancel/1 22:subscribe/6 23:poll/1 24:unsubscribe/1 25:status/0 26:announceManager/1
    27:cancelAll/0 28:declare/2 29:usage/0 32:enrol/2 33:claimId/1 34:extend/2 35:undo/3 36:prepare/3 37:commit/5 38:abort/4
    39:finish/4 40:confirm/3 41:heard/1 42:inquire/2 43:lookup/1 44:release/2 45:held/0 46:register/4
    47:enter/2 48:leave/4 49:seal/1 50:waits/0 51:transactions/0 52:coordinate/6 53:intervene/2
    60:watchCluster/1 61:acceptLoss/0 62:follow/2 63:part/1 64:append/4 65:beginCopy/3 66:slice/1
    67:endCopy/0`,
  `19:overwrite/7 30:checkType/1 31:onlyWait/1 54:waitsOf/1 55:breakDeadlock/4
    70:boundWork/1 71:hold/2 72:openView/4 73:renewView/2 74:closeView/1`,
];

describe('the protocol', () => {
  it('only grows, and each addition belongs to a minor version', () => {
    const added = Array.from({ length: PROTOCOL_MINOR + 1 }, () => []);
    for (const { code, name, args, since } of [...MESSAGES.values()].sort((a, b) => a.code - b.code))
      added[since].push(`${code}:${name}/${args.length}`);
    expect(PROTOCOL_VERSION).to.equal(1);
    expect(added, 'give a new message its `since`, and record it here').to.deep.equal(
      ADDED.map((messages) => messages.match(/\S+/g) ?? []),
    );
  });

  it('gives each message a code of its own', () => {
    for (const kind of [
      ...DATA_MESSAGES,
      ...SESSION_MESSAGES,
      ...SNAPSHOT_MESSAGES,
      ...TRANSACTION_MESSAGES,
      ...REPLICATION_MESSAGES,
    ])
      expect(MESSAGES.get(kind.code), kind.name).to.equal(kind);
  });
});
