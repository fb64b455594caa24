/** The six-field entry that every contender stores. Workloads refer to accounts by their numbers, from 0. */
import { defineType } from 'tuplegrid';

export interface Account {
  id: string;
  owner: string;
  region: string;
  balance: number;
  active: boolean;
  openedAt: number;
}

/** The fields of an account that a transfer and the final check need. */
export type AccountBalance = Pick<Account, 'id' | 'balance'>;

export const Account = defineType<Account>('Account', { id: 'id' });

/** The same type, with one equality index and one ordered index. */
export const IndexedAccount = defineType<Account>('Account', {
  id: 'id',
  indexes: [{ on: 'region' }, { on: 'openedAt', ordered: true }],
});

export const OPENING_BALANCE = 1_000_000;
export const REGIONS = ['eu', 'us', 'asia', 'africa'];

export const idOf = (number: number): string => `account-${number}`;
export const openedAtOf = (number: number): number => 1_700_000_000_000 + number;
export const ownerOf = (number: number): string => `Customer ${number}`;

export function account(number: number, balance = OPENING_BALANCE): Account {
  return {
    id: idOf(number),
    owner: ownerOf(number),
    region: REGIONS[number % REGIONS.length]!,
    balance,
    active: true,
    openedAt: openedAtOf(number),
  };
}
