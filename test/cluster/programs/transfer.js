// Makes a transfer across three partitions, prints its id, and commits it when it is sent a line.
import { once } from 'node:events';
import { connect, defineType } from 'tuplegrid/client';

const { url, manager, type, ids } = JSON.parse(process.argv[2]);
const Account = defineType(type, { id: 'id' });
const space = await connect(url, { manager });
const tx = await space.begin();
for (const [at, id] of ids.entries())
  await tx.change(Account, { id }, { $inc: { balance: at === 0 ? -20 : 10 } }, { expect: 1 });
console.log(tx.id);
await once(process.stdin, 'data');
await tx.commit();
