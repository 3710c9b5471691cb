import { postsBehaviour } from './posts-behaviour.js';

postsBehaviour(() => undefined, `SELECT name FROM pg_cursors WHERE is_holdable`);
