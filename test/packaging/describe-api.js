// The public API as text, from the built declarations: what is exported, and all that can be reached from it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });

/** Each `types` file of package.json's `exports`, with the name and the conditions that lead to it. */
function entryPoints(label, target) {
  if (typeof target !== 'object') return [];
  return Object.entries(target).flatMap(([key, value]) =>
    key === 'types' ? [[label, value]] : entryPoints(`${label} (${key})`, value),
  );
}

export function describeApi(root) {
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entries = Object.entries(manifest.exports).flatMap(([path, target]) =>
    entryPoints(manifest.name + path.slice(1), target),
  );
  const files = entries.map(([, file]) => join(root, file));
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const resolve = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const isOwn = (file) =>
    !program.isSourceFileFromExternalLibrary(file) && !program.isSourceFileDefaultLibrary(file);

  /** Top-level statements, each with its name. */
  const reached = new Map();
  function reach(symbol) {
    for (const declaration of resolve(symbol).declarations ?? []) {
      const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
      const file = statement.parent;
      if (!file || !ts.isSourceFile(file) || !isOwn(file) || reached.has(statement)) continue;
      reached.set(statement, resolve(symbol).name);
      visit(statement);
    }
  }
  function visit(node) {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) reach(symbol);
    ts.forEachChild(node, visit);
  }

  const sections = entries.map(([label], index) => {
    const file = program.getSourceFile(files[index]);
    if (!file) throw new Error(`${files[index]} is missing; run npm run build.`);
    const lines = checker.getExportsOfModule(checker.getSymbolAtLocation(file)).map((symbol) => {
      reach(symbol);
      const typeOnly = symbol.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
      const isValue = !typeOnly && resolve(symbol).flags & ts.SymbolFlags.Value;
      return `${isValue ? 'value' : 'type'} ${symbol.name}`;
    });
    return `== Exports of ${label}\n\n${lines.sort().join('\n')}`;
  });

  // Sorted by name and with no paths, so that moving a declaration changes nothing. Overloads keep their order.
  const declarations = [...reached]
    .sort(([, a], [, b]) => (a < b ? -1 : Number(a > b)))
    .map(([statement]) => printer.printNode(ts.EmitHint.Unspecified, statement, statement.parent))
    .map((text) => text.replace(/^(export )?(declare )?/, '').replace(/import\(['"]\.[^)]*\)\./g, ''));
  return `${[...sections, '== Declarations', ...new Set(declarations)].join('\n\n')}\n`;
}
