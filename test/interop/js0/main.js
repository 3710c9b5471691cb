// A peer on rsocket-js 0.0.27.
import { obey } from '../js-common/commands.js';
import { call } from './calls.js';
import { close, connect, grant, listen } from './connections.js';

obey({ listen, connect, call, grant, close });
