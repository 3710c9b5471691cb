import { Controller } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { Auth, ChannelPattern, ClientRSocket, Metadata, RouteParam, ServerRSocket } from 'nestjs-rsocket';
import { decorate, driverFor, quoteController, startNest } from '../support/nest-app.js';
import { sampler } from '../support/samples.js';

/** As long as a small JWT. */
const TOKEN = 'x'.repeat(160);
const SYMBOLS = Array.from({ length: 100 }, (_, n) => `S${n}`);

/** What only this transport can serve. */
function ownController(routes) {
  class OwnController {
    async *generate({ count }) {
      const sample = sampler();
      for (let n = 0; n < count; n++) yield sample(n);
    }

    async *mirror(items) {
      for await (const item of items) yield item;
    }

    secured(data, symbol, auth, tenant) {
      if (symbol[0] !== 'S' || auth.token !== TOKEN || tenant !== 'acme') throw new Error('The metadata is wrong.');
      return data;
    }

    routed(data) {
      return data;
    }
  }
  [Payload(), RouteParam('symbol'), Auth(), Metadata('tenant')].forEach((parameter, index) =>
    parameter(OwnController.prototype, 'secured', index),
  );
  decorate(OwnController, 'generate', MessagePattern('generate'));
  decorate(OwnController, 'mirror', ChannelPattern('mirror'));
  decorate(OwnController, 'secured', MessagePattern('quotes.{symbol}'));
  decorate(OwnController, 'routed', MessagePattern(Array.from({ length: routes }, (_, n) => `area${n}.{id}.find`)));
  Controller()(OwnController);
  return OwnController;
}

export async function serve({ scheme = 'tcp', resume, routes = 0 }) {
  const strategy = new ServerRSocket({ url: `${scheme}://127.0.0.1:0`, resume });
  await startNest({ strategy }, [quoteController(), ownController(routes)]);
  return strategy.urls[0];
}

export async function connect(url, { resume, compact, routes, distinct, secured }) {
  const driver = await driverFor(new ClientRSocket({ url, resume, compact }));
  const { client } = driver;
  if (secured !== undefined) {
    const auth = { type: 'bearer', token: TOKEN };
    driver.call = (data, observer) => {
      const call = secured
        ? client.request('quotes.{symbol}', data, {
            params: { symbol: SYMBOLS[data.id % 100] },
            auth,
            metadata: { tenant: 'acme' },
          })
        : client.request('echo', data);
      call.subscribe(observer);
    };
  }
  if (routes) {
    // The same number of different routes is called, however many patterns serve them.
    const called = Array.from({ length: distinct }, (_, n) => `area${n % routes}.${n}.find`);
    let calls = 0;
    driver.call = (data, observer) => client.send(called[calls++ % distinct], data).subscribe(observer);
  }
  return driver;
}
