import { afterEach } from '@jest/globals';

const tasks: (() => unknown)[] = [];

/** Runs when the current test has ended. The last one registered runs first. */
export function afterTest(task: () => unknown) {
  tasks.push(task);
}

afterEach(async () => {
  for (const task of tasks.splice(0).reverse()) await task();
});
