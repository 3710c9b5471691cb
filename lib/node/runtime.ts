import type { Runtime } from '../protocol/settings.js';
import { NODE_SCOPES } from './async-scopes.js';

export const NODE_RUNTIME: Runtime = { scopes: NODE_SCOPES };
