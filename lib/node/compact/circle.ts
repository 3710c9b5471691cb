/**
 * Throws what `JSON.stringify` throws for a circle. The engine's message names each class and key on the way, so it is
 * given a copy of just those, in which no getter runs again.
 * @param objects The first is also the member of the last.
 * @param keys For each, where the next is.
 */
export function throwCircle(objects: readonly object[], keys: readonly (string | number)[]): void {
  const copies = objects.map((object) =>
    Array.isArray(object)
      ? []
      : (Object.create(Object.getPrototypeOf(object), { toJSON: { value: undefined } }) as object),
  );
  copies.forEach((copy, n) =>
    Object.defineProperty(copy, keys[n], { value: copies[(n + 1) % copies.length], enumerable: true }),
  );
  JSON.stringify(copies[0]);
}
