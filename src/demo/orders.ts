/** The payment orders to settle: generated, or read from a file and checked in full before any is used. */
import { SpaceError, show } from '../../space/model/errors.js';
import { isPlainObject, isWellFormed } from '../../space/model/values.js';
import { lineError, readJsonLines } from '../cli/io/json-lines.js';

export type Name = string | number;

export interface Order {
  id: Name;
  account: Name;
  bank: Name;
  cents: number;
}

const BANKS = ['Alder', 'Birch', 'Cedar', 'Elm', 'Hazel', 'Larch', 'Maple', 'Oak', 'Rowan', 'Willow'];

export function generateOrders(count: number): Order[] {
  const below = (limit: number): number => Math.floor(Math.random() * limit);
  return Array.from({ length: count }, (_, at) => ({
    id: at + 1,
    account: 1 + below(count / 2),
    bank: BANKS[below(BANKS.length)]!,
    cents: 100 + below(100_000),
  }));
}

export async function readOrders(path: string): Promise<Order[]> {
  const orders: Order[] = [];
  const lineOf = new Map<Name, number>();
  let total = 0;
  for await (const { line, value } of readJsonLines(path)) {
    const refuse = (problem: string): SpaceError => lineError(path, line, problem);
    const order = toOrder(value, refuse);
    const first = lineOf.get(order.id);
    if (first !== undefined) throw refuse(`the id ${show(order.id)} is already that of line ${first}`);
    total += order.cents;
    if (!Number.isSafeInteger(total))
      throw refuse(`the orders so far add up to more than ${Number.MAX_SAFE_INTEGER} cents`);
    lineOf.set(order.id, line);
    orders.push(order);
  }
  if (orders.length === 0) throw new SpaceError('INVALID_ARGUMENT', `${path} has no orders in it.`);
  return orders;
}

function toOrder(value: unknown, refuse: (problem: string) => SpaceError): Order {
  if (!isPlainObject(value))
    throw refuse(`each line must be one object with id, account, bank and cents, but this is ${show(value)}`);
  const wrong = (field: string, expected: string): SpaceError =>
    refuse(
      `${field} must be ${expected}, but is ${value[field] === undefined ? 'missing' : show(value[field])}`,
    );
  const name = (field: string): Name => {
    const given = value[field];
    if (typeof given === 'string' && given.trim() !== '' && isWellFormed(given)) return given;
    // A larger number has been rounded, and could now equal another order's.
    if (Number.isSafeInteger(given)) return given as number;
    throw wrong(field, 'text, or a whole number below 2^53');
  };
  const names = { id: name('id'), account: name('account'), bank: name('bank') };
  const { cents } = value;
  if (typeof cents === 'number' && Number.isSafeInteger(cents) && cents >= 0) return { ...names, cents };
  throw wrong('cents', 'a whole number, 0 or more');
}
