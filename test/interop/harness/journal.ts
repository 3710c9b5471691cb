/** A growing list that can be waited on. */
export class Journal<Entry> {
  readonly entries: Entry[] = [];
  private readonly waiting = new Set<() => void>();

  add(entry: Entry): void {
    this.entries.push(entry);
    for (const check of this.waiting) check();
  }

  until(satisfied: (entries: Entry[]) => boolean): Promise<void> {
    return new Promise((resolve) => {
      const check = () => {
        if (!satisfied(this.entries)) return;
        this.waiting.delete(check);
        resolve();
      };
      this.waiting.add(check);
      check();
    });
  }
}
