// Lets a child process run TypeScript against the source: `node --import ./test/support/register-typescript.js x.ts`.
import module from 'node:module';
import * as hooks from './typescript-hooks.js';

// Node 20 has only `register()`, for which Node 26 prints a deprecation warning.
if (module.registerHooks) module.registerHooks(hooks);
else module.register('./typescript-hooks.js', import.meta.url);
