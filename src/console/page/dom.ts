/** Building the page. Strings only ever become text nodes or attribute values, never markup. */

export type Child = Node | string;

export function byId<E extends HTMLElement = HTMLElement>(id: string): E {
  return document.getElementById(id) as E;
}

export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  attributes: Record<string, string> = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export const code = (text: string): HTMLElement => element('code', {}, text);

export const badge = (text: string, tone: '' | 'good' | 'warn' | 'bad' = ''): HTMLElement =>
  element('span', { class: `badge ${tone}` }, text);

export const numberCell = (text: string): HTMLElement => element('td', { class: 'number' }, text);

/**
 * Sets an element's text only if it differs, so that it stays selected and a screen reader doesn't repeat it.
 */
export function setText(target: HTMLElement, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

const KEYS = new WeakMap<Element, string>();

/**
 * Updates a table's rows. Only the cells that differ are replaced, so that focus and selection outlive a
 * refresh.
 */
export function syncRows(
  body: HTMLElement,
  rows: readonly (readonly [key: string, cells: HTMLElement[]])[],
): void {
  const wanted = new Map(rows);
  const present = new Map<string, Element>();
  for (const row of [...body.children]) {
    if (wanted.has(KEYS.get(row)!)) present.set(KEYS.get(row)!, row);
    else row.remove();
  }
  [...wanted].forEach(([key, cells], index) => {
    const row = present.get(key) ?? element('tr');
    KEYS.set(row, key);
    cells.forEach((cell, column) => {
      const old = row.children[column];
      if (!old) row.append(cell);
      else if (!old.isEqualNode(cell)) old.replaceWith(cell);
    });
    if (body.children[index] !== row) body.insertBefore(row, body.children[index] ?? null);
  });
}
