/** The two kinds of Protocol Buffers field that etcd's messages have: whole numbers, and bytes that may be text or a message. */

const VARINT = 0;
const DELIMITED = 2;
/** The widths of the other wire types, which a later etcd might use for fields that are of no interest here. */
const FIXED_WIDTHS: Readonly<Record<number, number>> = { 1: 8, 5: 4 };

/**
 * Encodes one field. A message is just its fields one after another, so a nested message is given as a list
 * of fields.
 */
export function field(number: number, value: bigint | string | readonly Uint8Array[]): Uint8Array {
  const tag = (wireType: number): Uint8Array => varint(BigInt(8 * number + wireType));
  if (typeof value === 'bigint') return Buffer.concat([tag(VARINT), varint(value)]);
  const bytes = typeof value === 'string' ? Buffer.from(value) : Buffer.concat(value);
  return Buffer.concat([tag(DELIMITED), varint(BigInt(bytes.length)), bytes]);
}

function varint(value: bigint): Uint8Array {
  const bytes: number[] = [];
  let rest = BigInt.asUintN(64, value);
  for (; rest > 0x7fn; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
  return Uint8Array.of(...bytes, Number(rest));
}

/** A decoded message. A field that is absent has its default value, which is zero or empty. */
export class Fields {
  readonly #numbers = new Map<number, bigint>();
  readonly #delimited = new Map<number, Buffer[]>();

  /** Throws if the bytes are not a whole message. */
  constructor(bytes: Buffer) {
    let at = 0;
    const take = (length: number | undefined): Buffer => {
      if (length === undefined || length > bytes.length - at) throw new Error('its answer is malformed');
      return bytes.subarray(at, (at += length));
    };
    const takeVarint = (): bigint => {
      let value = 0n;
      for (let shift = 0n; shift < 70n && at < bytes.length; shift += 7n) {
        const byte = bytes[at++]!;
        value |= BigInt(byte & 0x7f) << shift;
        if (byte < 0x80) return value;
      }
      throw new Error('its answer is malformed');
    };
    while (at < bytes.length) {
      const tag = Number(takeVarint());
      const [number, wireType] = [Math.floor(tag / 8), tag % 8];
      if (wireType === VARINT) {
        this.#numbers.set(number, BigInt.asIntN(64, takeVarint()));
      } else if (wireType === DELIMITED) {
        if (!this.#delimited.has(number)) this.#delimited.set(number, []);
        this.#delimited.get(number)!.push(take(Number(takeVarint())));
      } else {
        take(FIXED_WIDTHS[wireType]);
      }
    }
  }

  integer(number: number): bigint {
    return this.#numbers.get(number) ?? 0n;
  }

  text(number: number): string {
    return this.#delimited.get(number)?.at(-1)?.toString() ?? '';
  }

  message(number: number): Fields {
    return new Fields(Buffer.concat(this.#delimited.get(number) ?? []));
  }

  messages(number: number): Fields[] {
    return (this.#delimited.get(number) ?? []).map((bytes) => new Fields(bytes));
  }
}
