/** The query box and its results. */
import { type Api, type Entry, type EntryType, messageOf } from './api.js';
import { byId, code, element, setText } from './dom.js';
import { counted, whole } from './format.js';

const MAX_COLUMNS = 30;
const FOLDED_LENGTH = 120;

export class QueryView {
  readonly #api: Api;
  readonly #form = byId<HTMLFormElement>('query');
  readonly #type = byId<HTMLSelectElement>('query-type');
  readonly #template = byId<HTMLTextAreaElement>('query-template');
  #types: readonly EntryType[] = [];
  /** The number of the latest query. Only that query's answer is shown. */
  #latest = 0;

  constructor(api: Api) {
    this.#api = api;
    this.#form.onsubmit = (event) => (event.preventDefault(), void this.#run());
    this.#template.onkeydown = (event) => {
      if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      this.#form.requestSubmit();
    };
  }

  offer(types: readonly EntryType[]): void {
    const same =
      types.length === this.#types.length && types.every(({ name }, at) => name === this.#types[at]!.name);
    this.#types = types;
    if (same) return;
    const chosen = this.#type.value;
    this.#type.replaceChildren(...types.map(({ name }) => new Option(name, name, false, name === chosen)));
  }

  /** Shows some entries of a type. */
  browse(name: string): void {
    [this.#type.value, this.#template.value] = [name, ''];
    this.#template.focus();
    this.#form.requestSubmit();
  }

  async #run(): Promise<void> {
    const query = ++this.#latest;
    const type = this.#types.find(({ name }) => name === this.#type.value)!;
    const limit = byId<HTMLInputElement>('query-limit').valueAsNumber;
    show({ summary: 'Reading…' });
    try {
      const { entries, count } = await this.#api.read(type.name, checked(this.#template.value), limit);
      if (query !== this.#latest) return;
      const { length } = entries;
      if (length === 0) return show({ summary: 'No entry matches.' });
      const summary =
        length === limit && count > length
          ? `${whole(length)} of ${whole(count)} entries`
          : counted(length, 'entry', 'entries');
      show({ summary, table: tableOf(entries, type.id) });
    } catch (error) {
      if (query === this.#latest) show({ problem: messageOf(error) });
    }
  }
}

function checked(text: string): string {
  const template = text.trim() || '{}';
  let parsed: unknown;
  try {
    parsed = JSON.parse(template);
  } catch (cause) {
    throw new Error(`The template isn't JSON: ${messageOf(cause)}`, { cause });
  }
  if (typeof parsed === 'object' && parsed !== null && !Array.isArray(parsed)) return template;
  throw new Error('The template must be a JSON object, such as {"price": {"$gte": 5}}.');
}

function show({
  summary = '',
  problem = '',
  table,
}: {
  summary?: string;
  problem?: string;
  table?: Node;
}): void {
  setText(byId('query-summary'), summary);
  setText(byId('query-problem'), problem);
  byId('query-results').hidden = !table;
  byId('query-results').replaceChildren(table ?? '');
}

/**
 * Builds the table of results, with a column for each field, or if there are too many, one for the whole
 * entry.
 */
function tableOf(entries: readonly Entry[], idField: string): Node {
  const fields = [...new Set([idField, ...entries.flatMap(Object.keys)])];
  const fits = fields.length <= MAX_COLUMNS;
  const valuesOf = (entry: Entry): unknown[] =>
    fits
      ? fields.map((field) => (Object.hasOwn(entry, field) ? entry[field] : undefined))
      : [entry[idField], entry];
  const headings = (fits ? fields : [idField, 'Entry']).map((field) => element('th', {}, field));
  return element(
    'table',
    {},
    element('thead', {}, element('tr', {}, ...headings)),
    element('tbody', {}, ...entries.map((entry) => element('tr', {}, ...valuesOf(entry).map(cellOf)))),
  );
}

/** Shows a value in its JSON form, so that it can be pasted into a template. */
function cellOf(value: unknown): HTMLElement {
  if (value === undefined) return element('td');
  const text = JSON.stringify(value);
  if (text.length <= FOLDED_LENGTH) return element('td', {}, code(text));
  const summary = element('summary', {}, `${text.slice(0, 40)}…`);
  return element('td', {}, element('details', {}, summary, code(JSON.stringify(value, null, 2))));
}
