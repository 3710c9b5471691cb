import type { ConnectionState } from '../connection-state.js';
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

/** The tasks of a connection. They count against `maxStreams`, and a close waits for them. */
export class RunningTasks {
  private readonly tasks: Task[] = [];

  constructor(private readonly state: ConnectionState) {}

  get size(): number {
    return this.tasks.length;
  }

  /** Does nothing if the task is there already. */
  add(task: Task): void {
    if (task.taskIndex < 0) task.taskIndex = this.tasks.push(task) - 1;
    if (this.tasks.length > this.state.settings.limits.maxStreams) this.state.onBacklog();
  }

  delete(task: Task): void {
    const index = task.taskIndex;
    if (index < 0) return;
    const last = this.tasks.pop()!;
    if (last !== task) this.tasks[(last.taskIndex = index)] = last;
    task.taskIndex = -1;
    this.state.onProgress();
  }

  onDisconnect(cause: RSocketError): void {
    for (const task of [...this.tasks]) this.state.guard(() => task.onDisconnect(cause));
  }

  /** Gives their number. */
  abandon(error: RSocketError, sparesEvents: boolean): number {
    const all = this.tasks.filter((task) => !(sparesEvents && task.isEvent));
    for (const task of all) task.abandon(error);
    // Afterwards, since a handler that ignores its signal asks to be waited for.
    for (const task of all) this.delete(task);
    return all.length;
  }
}
