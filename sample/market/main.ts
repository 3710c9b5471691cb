import { build } from 'esbuild';
import { closeOnSignal } from '../common/lifecycle.js';
import { PUBLIC_FOLDER, startMarket } from './start.js';

await build({
  entryPoints: ['index.html', 'style.css', 'page.ts'].map((file) => `sample/market/page/${file}`),
  loader: { '.html': 'copy' },
  outdir: PUBLIC_FOLDER,
  bundle: true,
  format: 'esm',
  sourcemap: true,
});

const { httpUrl, services, close } = await startMarket(process.env);
closeOnSignal(close);

const json = `-H 'content-type: application/json' -d`;
console.log(`
The market sample is running. Its prices are simulated.

  Web page       ${httpUrl}
${services.map(({ urls, pid }) => `  Service        ${urls.join(' and ')}, process ${pid}`).join('\n')}

  Current price  curl ${httpUrl}/prices/ACME
  Push a price   curl ${httpUrl}/prices ${json} '{"symbol":"ACME","price":190}'
  Feed           curl -N ${httpUrl}/prices/ACME/feed
  Channel        curl ${httpUrl}/orders ${json} '[{"symbol":"ACME","quantity":5},{"symbol":"BOLT","quantity":2}]'

Press Ctrl-C to stop.
`);
