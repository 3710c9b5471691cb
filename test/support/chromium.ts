import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, expect } from '@jest/globals';
import { type Browser, chromium, type Page } from 'playwright-core';
import { afterTest } from './cleanup.js';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
/** Chromium would otherwise call its maker's services. */
const ARGS = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];

function findChromium(): string {
  const { CHROMIUM_PATH, PATH = '' } = process.env;
  const onPath = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)));
  const found = (CHROMIUM_PATH ? [CHROMIUM_PATH] : onPath).find((path) => existsSync(path));
  if (found) return found;
  throw new Error('Chromium was not found. Install it (Debian: chromium), or set CHROMIUM_PATH to the program.');
}

/** Runs Chromium for the tests of a file. Gives the way to open a page, whose uncaught errors fail the test. */
export function useChromium(): (url: string) => Promise<Page> {
  let browser: Browser;
  beforeAll(async () => void (browser = await chromium.launch({ executablePath: findChromium(), args: ARGS })));
  afterAll(() => browser?.close());
  return async (url) => {
    const page = await browser.newPage();
    const errors: string[] = [];
    page.on('pageerror', (error) => errors.push(error.message));
    afterTest(async () => {
      await page.close();
      expect(errors).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}
