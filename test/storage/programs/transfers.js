// Begins transfers, each on a connection of its own, prints their ids, and commits them all when it is sent a line.
import { once } from 'node:events';
import { connect, defineType } from 'tuplegrid';
import { beginTransfer } from '../../support/commit-steps.js';

const { url, transfers } = JSON.parse(process.argv[2]);
const begin = async ({ type, ids }) =>
  beginTransfer(await connect(url), { Account: defineType(type, { id: 'id' }), ids });
const transactions = await Promise.all(transfers.map(begin));
console.log(JSON.stringify(transactions.map(({ id }) => id)));
await once(process.stdin, 'data');
await Promise.all(transactions.map((tx) => tx.commit()));
