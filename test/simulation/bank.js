/** The data of the workload: accounts that list the operations that have changed them, and jobs. */
import { defineType, gte } from '../../dist/src/api.js';

export const Account = defineType('Account', { id: 'id', indexes: [{ on: 'balance', ordered: true }] });
export const Job = defineType('Job', { id: 'id', fifo: true });

export const OPENING_BALANCE = 100;

/** Adds to an account through a transaction or an `atomic`, and notes that in the operation. */
export function post(target, operation, id, amount) {
  operation.amounts.set(id, amount);
  const template = amount < 0 ? { id, balance: gte(-amount) } : { id };
  const changes = { $inc: { balance: amount }, $push: { operations: operation.number } };
  return target.change(Account, template, changes, { expect: 1 });
}

export const totalOf = (accounts) => accounts.reduce((sum, { balance }) => sum + balance, 0);
