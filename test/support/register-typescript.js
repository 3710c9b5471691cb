// Lets a child process run TypeScript against the source: `node --import ./test/support/register-typescript.js x.ts`.
import { register } from 'node:module';

register('./typescript-hooks.js', import.meta.url);
