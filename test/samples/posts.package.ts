import { setFlagsFromString } from 'node:v8';
import { postsBehaviour } from './posts-behaviour.js';

// Optimising PGlite's WebAssembly takes longer than these tests do.
setFlagsFromString('--liftoff-only');

postsBehaviour(() => undefined, `SELECT name FROM pg_cursors WHERE is_holdable`);
