// A peer on rsocket-js 1.0.0-alpha.3.
import { obey } from '../js-common/commands.js';
import { call } from './calls.js';
import { close, connect, listen } from './connections.js';

obey({ listen, connect, call, close });
