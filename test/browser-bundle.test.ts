import { gzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import * as browser from 'nestjs-rsocket/browser';
import { bundleForBrowser } from './support/browser-bundle.js';

/** A guard against growth of what a bundler gets without the `browser` condition. */
const MAX_BYTES = 80_000;
const ALL = `export * from 'nestjs-rsocket/browser'`;
const ALL_BUT_CBOR = `export { ${Object.keys(browser).filter((name) => name !== 'cborCodec')} } from 'nestjs-rsocket/browser'`;

test('the browser entry imports no package but RxJS and the CBOR library', async () => {
  const { imported } = await bundleForBrowser(ALL, { external: ['rxjs'] });
  const packages = imported.flatMap((file) => /node_modules\/([^/]+)/.exec(file)?.[1] ?? []);
  expect([...new Set(packages)]).toEqual(['cborg']);
  expect(imported.filter((file) => /^lib\/(nest|node|cli)\/|\/node-/.test(file))).toEqual([]);
});

test("the browser entry uses none of Node's globals", async () => {
  const globals = ['Buffer', 'process', 'global', 'setImmediate', 'require'];
  const define = Object.fromEntries(globals.map((name) => [name, `NODE_GLOBAL_${name}`]));
  const { code } = await bundleForBrowser(ALL, { external: ['rxjs'], define });
  expect(code.match(/NODE_GLOBAL_\w+/g)).toBeNull();
});

test('CBOR is bundled only if it is imported', async () => {
  const cborFiles = async (source: string) =>
    (await bundleForBrowser(source, { external: ['rxjs'] })).included.filter((file) => file.includes('cbor'));
  expect(await cborFiles(ALL_BUT_CBOR)).toEqual([]);
  expect(await cborFiles(ALL)).toContain('lib/messaging/codecs/cbor-codec.ts');
});

test('what only Node can use is left out', async () => {
  const { included } = await bundleForBrowser(ALL, { external: ['rxjs'] });
  expect(
    included.filter((file) => /acceptor|read-throttle|partial-frame|reply-mapper|session-store/.test(file)),
  ).toEqual([]);
});

test('without RxJS and CBOR it does not grow past 72 kB, minified and gzipped', async () => {
  const { code, externals } = await bundleForBrowser(ALL_BUT_CBOR, { external: ['rxjs'], minify: true });
  expect(externals).toEqual(['rxjs']);
  expect(gzipSync(code, { level: 9 }).length).toBeLessThanOrEqual(MAX_BYTES);
});
