/** An ESLint rule that holds imports to the order of `FLOORS`. */
import { dirname, relative, resolve, sep } from 'node:path';
import { FLOORS } from './floors.js';

const ROOT = resolve(import.meta.dirname, '..');

const folderOf = (path) => relative(ROOT, dirname(path)).split(sep).join('/');

export const importFloors = {
  meta: {
    type: 'problem',
    messages: {
      unlisted: '{{ folder }} has no floor. Add it to lint/floors.js, after all that it imports.',
      upwards: '{{ folder }} must not import from {{ target }}, which is not below it in lint/floors.js.',
    },
  },
  create(context) {
    const folder = folderOf(context.filename);
    const floor = FLOORS.indexOf(folder);
    if (floor < 0)
      return { Program: (node) => context.report({ node, messageId: 'unlisted', data: { folder } }) };

    function check({ source }) {
      if (!source?.value?.startsWith('.')) return;
      const target = folderOf(resolve(dirname(context.filename), source.value));
      if (!FLOORS.slice(0, floor + 1).includes(target))
        context.report({ node: source, messageId: 'upwards', data: { folder, target } });
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
      TSImportType: check,
    };
  },
};
