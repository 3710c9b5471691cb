import { MAX_UINT31 } from '../../frames/frame.js';
import { isPrintableAscii } from '../../metadata/mime-types.js';
import { isThenable } from '../../protocol/promises.js';

/** Throws a TypeError that names the option unless the value is right for it. No message repeats a string. */
export type Check = (value: unknown, path: string) => void;
export type Shape<Options> = { readonly [Name in keyof Options]-?: Check };

/** What a promise, an array or a Map holds is not among its members, and would be missed. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !(Symbol.iterator in value) && !isThenable(value);
}

export function must(expected: string, test: (value: unknown) => boolean): Check {
  return (value, path) => {
    if (test(value)) return;
    const tag = (Object(value) as { [Symbol.toStringTag]?: string })[Symbol.toStringTag];
    const isShown = typeof value === 'number' || value === null || value === undefined;
    const found = isShown ? `, not ${value}` : tag ? `, not a ${tag}` : '';
    throw new TypeError(`Option ${path} must be ${expected}${found}.`);
  };
}

export const anything: Check = () => undefined;
export const aBoolean: Check = must('true or false', (value) => typeof value === 'boolean');
export const aString: Check = must('a string', (value) => typeof value === 'string');
export const aFunction: Check = must('a function', (value) => typeof value === 'function');
export const anObject: Check = must('an object', isObject);
export const aDuration: Check = aWhole(1, MAX_UINT31);
export const aMimeType: Check = must(
  'a MIME type of 1 to 255 ASCII characters',
  (value) => typeof value === 'string' && value.trim() !== '' && value.length <= 255 && isPrintableAscii(value),
);

export function aWhole(min: number, max: number = Number.MAX_SAFE_INTEGER): Check {
  const range = max === Number.MAX_SAFE_INTEGER ? `from ${min}` : `from ${min} to ${max}`;
  return must(
    `a whole number ${range}`,
    (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
  );
}

export function oneOf(...choices: string[]): Check {
  return must(choices.map((choice) => `'${choice}'`).join(' or '), (value) => choices.includes(value as string));
}

export function withMethods(...names: string[]): Check {
  const has = (value: unknown): boolean => names.every((name) => typeof Object(value)[name] === 'function');
  return must(`an object with the methods ${names.join(', ')}`, has);
}

/** Passes values of the given primitive type, and checks all others. */
export function typeOr(type: 'boolean' | 'string' | 'function', otherwise: Check): Check {
  return (value, path) => (typeof value === type ? undefined : otherwise(value, path));
}

export function listOf(item: Check): Check {
  return (value, path) => {
    must('an array', Array.isArray)(value, path);
    (value as unknown[]).forEach((each, index) => item(each, `${path}[${index}]`));
  };
}

export function recordOf(member: Check): Check {
  return (value, path) => {
    anObject(value, path);
    for (const [name, each] of Object.entries(value as object)) member(each, `${path}.${name}`);
  };
}

/** An object with only these members. All may be absent but those that are `required`. */
export function shaped<Options>(shape: Shape<Options>, ...required: (keyof Options & string)[]): Check {
  const checks: Record<string, Check> = shape;
  return (value, path) => {
    anObject(value, path || 'options');
    const members = value as Record<string, unknown>;
    for (const name of new Set([...Object.keys(members), ...required])) {
      const inner = path ? `${path}.${name}` : name;
      if (!Object.hasOwn(checks, name)) {
        throw new TypeError(`Option ${inner} is unknown. Known are: ${Object.keys(checks).sort().join(', ')}.`);
      }
      if (members[name] !== undefined || (required as string[]).includes(name)) checks[name](members[name], inner);
    }
  };
}
