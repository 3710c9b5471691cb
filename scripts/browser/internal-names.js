// Decides which property names the browser build may change or drop. In doubt, a name stays.
import { readdirSync, readFileSync } from 'node:fs';
import ts from 'typescript';
import { readApi } from '../public-api.js';
import { findAll, isAccess, isMember, parse, symbolOf } from './syntax.js';

const membersOf = (roots) => findAll(roots, isMember).map(({ name }) => name.text);
const textsOf = (roots, test) => findAll(roots, test).map(({ text }) => text);

/** The names of our classes' and interfaces' members that no other code can know. */
export function internalNames(program, ownFiles) {
  const checker = program.getTypeChecker();
  const isOwn = (node) => ownFiles.includes(node.getSourceFile());
  const otel = readdirSync('lib/otel').map((name) => parse(readFileSync(`lib/otel/${name}`, 'utf8')));
  const kept = new Set([
    ...membersOf(readApi(['dist/esm/browser.d.ts']).statements),
    // Those of the language, the DOM, Node, RxJS and cborg.
    ...membersOf(program.getSourceFiles().filter((file) => !isOwn(file))),
    // What is recognised by a brand may come from another build.
    ...membersOf(ownFiles.filter(({ text }) => text.includes('Symbol.for('))),
    // A string may be used as a key.
    ...textsOf(ownFiles, ts.isStringLiteralLike),
    // An object that is cast or has no type may be anybody's.
    ...membersOf(findAll(ownFiles, ts.isAsExpression).map(({ type }) => type)),
    ...textsOf(ownFiles, (node) => isAccess(node) && !symbolOf(checker, node)?.declarations?.every(isOwn)),
    // A page may load /otel, which has no such build, and reads calls and budgets.
    ...textsOf(otel, ts.isIdentifier),
  ]);
  // An interface that none of our objects fills describes somebody else's.
  const keys = new Set(findAll(ownFiles, ts.isObjectLiteralElementLike).map(({ name }) => name?.text));
  const isOurs = ({ parent, name }) =>
    ts.isInterfaceDeclaration(parent) ? keys.has(name.text) : !ts.isTypeLiteralNode(parent);
  const declared = findAll(ownFiles, (node) => isMember(node) && isOurs(node)).map(({ name }) => name.text);
  return new Set(declared.filter((name) => !kept.has(name)));
}
