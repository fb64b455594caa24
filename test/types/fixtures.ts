import { type Space, defineType } from 'tuplegrid';

export declare const space: Space;

type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;

/** `typeOf(value).is<T>(true)` compiles only if the value has that type. */
export declare function typeOf<A>(value: A): { is<B>(same: Same<A, B>): void };

export interface Account {
  readonly id: string;
  balance: number;
  credit?: bigint;
  state: 'open' | 'closed';
  note?: string | null;
  active: boolean;
  opened: Date;
  photo?: Uint8Array;
  tags: readonly string[];
  lines: { sku: string; count: number }[];
  address: { city: string; geo?: { lat: number } };
  extra?: Record<string, unknown>;
  scores?: Record<string, number>;
}

export const Account = defineType<Account>('Account', { id: 'id' });
export declare const account: Account;

export interface Order {
  id: number;
  shop: string;
  total: number;
}

export const Order = defineType<Order>('Order', { id: 'id', routing: 'shop' });
