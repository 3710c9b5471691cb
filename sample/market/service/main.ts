import { startService } from './start.js';

const service = await startService(process.env);
// Ctrl-C reaches this process too, but its parent says when to close.
process.on('SIGINT', () => undefined).on('disconnect', () => void service.close());
process.send!(service.urls);
