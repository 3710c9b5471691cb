// Changes to the source that need its types, so that no minifier can make them.
import ts from 'typescript';
import { findAll, isMember, symbolOf } from './syntax.js';

/** Matches the names that `privateNames` gives. */
export const PRIVATE_NAME = '\\$private\\d+';

const isPrivate = (member) => (ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private) !== 0;
const classOf = (member) => ts.findAncestor(member, ts.isClassLike);

/** Numbers each class's private members, after those of its bases. Names that classes share compress better. */
export function privateNames(checker, files) {
  const known = new Map();
  const namesIn = (owner) => {
    if (known.has(owner)) return known.get(owner);
    const own = findAll([owner], (node) => isMember(node) && isPrivate(node) && classOf(node) === owner);
    const bases = checker.getBaseTypes(checker.getDeclaredTypeOfSymbol(checker.getTypeAtLocation(owner).symbol));
    const base = bases[0]?.symbol.declarations.find(ts.isClassLike);
    known.set(owner, [...(base ? namesIn(base) : []), ...own.map(({ name }) => name.text)]);
    return known.get(owner);
  };
  return findAll(files, ts.isIdentifier).flatMap((node) => {
    const member = symbolOf(checker, node)?.declarations?.find(isPrivate);
    if (!member || !files.includes(member.getSourceFile())) return [];
    const name = `$private${namesIn(classOf(member)).indexOf(node.text)}`;
    const { parent, text } = node;
    if (ts.isShorthandPropertyAssignment(parent)) return [[node, `${text}: ${name}`]];
    return [[node, ts.isBindingElement(parent) && parent.name === node ? `${name}: ${text}` : name]];
  });
}

/** Puts the numbers in place of constants such as `MAX_ITEMS` and `FrameType.SETUP`. */
export function constantValues(checker, files) {
  const isConstant = (node) =>
    ts.isPropertyAccessExpression(node)
      ? /^[A-Z]\w*\.[A-Z_]+$/.test(node.getText())
      : ts.isIdentifier(node) && /^[A-Z][A-Z\d_]+$/.test(node.text) && node.parent.name !== node;
  const isInCode = (node) => !ts.findAncestor(node, (each) => ts.isTypeNode(each) || ts.isImportDeclaration(each));
  return findAll(files, (node) => isConstant(node) && isInCode(node)).flatMap((node) => {
    const type = checker.getTypeAtLocation(node);
    return type.isNumberLiteral() ? [[node, `(${type.value})`]] : [];
  });
}
