import { InvalidArgumentError, Option } from 'commander';

/** A flag that can also be set as `TUPLEGRID_<NAME>`. */
export function flag(syntax: string, description: string): Option {
  const option = new Option(syntax, description);
  return option.env(`TUPLEGRID_${option.name().toUpperCase().replaceAll('-', '_')}`);
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

export function list(text: string): string[] {
  return text.split(',').map((item) => item.trim());
}
