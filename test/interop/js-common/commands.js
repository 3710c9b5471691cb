import process from 'node:process';
import { createInterface } from 'node:readline';

function emit(message) {
  process.stdout.write(`${JSON.stringify(message)}\n`);
}

export function event(name, data) {
  emit({ event: name, data });
}

/** Runs the suite's commands until its input ends; contract.ts describes them. */
export function obey(handlers) {
  createInterface({ input: process.stdin })
    .on('line', async (line) => {
      const command = JSON.parse(line);
      try {
        emit({ id: command.id, items: await handlers[command.op](command) });
      } catch ({ message, code, source }) {
        // 0.0.27 keeps what the frame said under `source`.
        emit({ id: command.id, error: source ?? { message, code } });
      }
    })
    .on('close', () => process.exit());
}
