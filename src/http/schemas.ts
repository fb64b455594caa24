/** The JSON Schemas that routes share. */
import type { Fields, Schema } from './route.js';

export const TEXT = { type: 'string' };
export const COUNT = { type: 'integer', minimum: 0 };
export const FLAG = { type: 'boolean' };

export const listOf = (items: Schema): Schema => ({ type: 'array', items });
export const orNull = (schema: Schema): Schema => ({ anyOf: [schema, { type: 'null' }] });
export const among = (...values: readonly string[]): Schema => ({ type: 'string', enum: values });
export const about = (description: string, schema: Schema): Schema => ({ ...schema, description });
export const record = (properties: Fields, required = Object.keys(properties)): Schema => ({
  type: 'object',
  properties,
  required,
});

export const MILLISECONDS = { type: 'number', minimum: 0 };
export const ENTRY = about(
  'An entry. What JSON lacks is tagged: {"$bigint":"1"}, {"$date":"2030-01-31T12:00:00Z"}, {"$bytes":"AQI="}, {"$number":"NaN"}.',
  { type: 'object' },
);
export const ID = { anyOf: [TEXT, { type: 'number' }, record({ $bigint: TEXT })] };
export const OUTCOME = among('active', 'committed', 'aborted', 'unknown');
