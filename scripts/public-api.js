// Reads the API from the built package's declarations.
import { resolve } from 'node:path';
import ts from 'typescript';

const OWN_FOLDER = resolve('dist/esm');

/**
 * Gives the names that each declaration file exports, and every statement that an export leads to: a type that is not
 * exported by name is part of the API all the same.
 */
export function readApi(files) {
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: ['node'] });
  const checker = program.getTypeChecker();
  const statements = new Set();

  function include(symbol) {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target?.declarations ?? []) {
      const statement = ts.findAncestor(declaration, (node) => node.parent && ts.isSourceFile(node.parent));
      if (!statement || statements.has(statement) || !resolve(statement.parent.fileName).startsWith(OWN_FOLDER))
        continue;
      statements.add(statement);
      visit(statement);
    }
  }

  function visit(node) {
    if (ts.isIdentifier(node)) include(checker.getSymbolAtLocation(node));
    ts.forEachChild(node, visit);
  }

  const names = files.map((file) => {
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
    symbols.forEach(include);
    return symbols.map((symbol) => symbol.name).sort();
  });
  return { names, statements: [...statements] };
}
