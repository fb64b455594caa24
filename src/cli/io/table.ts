/**
 * Formats rows as aligned lines for a terminal. Numbers get thousands separators, and their columns align
 * right.
 */
export function table(rows: readonly (readonly (string | number)[])[]): string {
  const texts = rows.map((row) => row.map(cellText));
  const columns = texts[0]!.map((_, at) => ({
    width: texts.reduce((widest, row) => Math.max(widest, row[at]!.length), 0),
    numeric: rows.some((row) => typeof row[at] === 'number'),
  }));
  return texts
    .map((row) =>
      columns
        .map(({ width, numeric }, at) => (numeric ? row[at]!.padStart(width) : row[at]!.padEnd(width)))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

function cellText(cell: string | number): string {
  return typeof cell === 'number' ? cell.toLocaleString('en-US') : printable(cell);
}

/** Escapes the control characters in text from a file or a peer, so that a terminal won't act on them. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
