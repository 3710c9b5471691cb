import { listen } from 'nestjs-rsocket/core';

const server = await listen({ url: 'tcp://127.0.0.1:0' }, { requestResponse: () => ({ data: 'frozen' }) });
process.send!(server.urls[0]);
process.on('disconnect', () => process.exit());
