// Small helpers for TypeScript's syntax trees.
import ts from 'typescript';

export function parse(text) {
  return ts.createSourceFile('any.ts', text, ts.ScriptTarget.Latest, true);
}

/** The nodes under these roots that pass the test, in the order of the text. */
export function findAll(roots, test) {
  const found = [];
  const visit = (node) => {
    if (test(node)) found.push(node);
    ts.forEachChild(node, visit);
  };
  roots.forEach(visit);
  return found;
}

/** Whether a node declares a property of a class, an interface or a type. */
export function isMember(node) {
  const declares =
    ts.isClassElement(node) || ts.isTypeElement(node) || ts.isParameterPropertyDeclaration(node, node.parent);
  return declares && node.name !== undefined && ts.isIdentifier(node.name);
}

/** Whether a node is the `b` of `a.b` or of `const { b } = a`. */
export function isAccess(node) {
  const { parent } = node;
  if (!ts.isIdentifier(node)) return false;
  if (ts.isPropertyAccessExpression(parent)) return parent.name === node;
  const isTaken = ts.isBindingElement(parent) && ts.isObjectBindingPattern(parent.parent) && !parent.dotDotDotToken;
  return isTaken && (parent.propertyName ?? parent.name) === node;
}

/** What an identifier stands for. In `const { b } = a` that is the property, and in `a = { b }` the variable. */
export function symbolOf(checker, node) {
  if (ts.isShorthandPropertyAssignment(node.parent)) return checker.getShorthandAssignmentValueSymbol(node.parent);
  return isAccess(node) && ts.isBindingElement(node.parent)
    ? checker.getTypeAtLocation(node.parent.parent).getProperty(node.text)
    : checker.getSymbolAtLocation(node);
}

/** A file's text with some of its nodes replaced. What lies inside a replaced node goes with it. */
export function replaceNodes(file, replacements) {
  let text = '';
  let done = 0;
  for (const node of findAll([file], (each) => replacements.has(each))) {
    if (node.getStart() < done) continue;
    text += file.text.slice(done, node.getStart()) + replacements.get(node);
    done = node.end;
  }
  return text + file.text.slice(done);
}
