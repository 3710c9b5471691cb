import type { RSocketError } from '../errors.js';

/** A handler that is running without a stream: that of an event, or of a call that was cancelled. */
export interface Task {
  /** Its place among the connection's tasks, or -1. A Set made each event noticeably slower. */
  taskIndex: number;
  /** Whether it is an event that has not been stopped. */
  readonly isEvent?: boolean;
  /** The connection has closed. A task may go on. */
  onDisconnect(cause: RSocketError): void;
  /** The grace period is over. */
  abandon(error: RSocketError): void;
}

/** Adds a task to a connection's list, unless it is there. */
export function addTask(tasks: Task[], task: Task): void {
  if (task.taskIndex < 0) task.taskIndex = tasks.push(task) - 1;
}

/** False if it was not there. */
export function deleteTask(tasks: Task[], task: Task): boolean {
  const index = task.taskIndex;
  if (index < 0) return false;
  const last = tasks.pop()!;
  if (last !== task) tasks[(last.taskIndex = index)] = last;
  task.taskIndex = -1;
  return true;
}

/** Gives their number. */
export function abandonTasks(tasks: Task[], error: RSocketError, sparesEvents: boolean): number {
  const all = tasks.filter((task) => !(sparesEvents && task.isEvent));
  for (const task of all) task.abandon(error);
  // Afterwards, since a handler that ignores its signal asks to be waited for.
  for (const task of all) deleteTask(tasks, task);
  return all.length;
}
