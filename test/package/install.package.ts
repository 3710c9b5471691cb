import { execFile } from 'node:child_process';
import { copyFile, cp, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';

const root = fileURLToPath(new URL('../..', import.meta.url));
const lock = JSON.parse(await readFile(join(root, 'package-lock.json'), 'utf8'));
const locked = (...names: string[]) => names.map((name) => `${name}@${lock.packages[`node_modules/${name}`].version}`);

const NEST = ['@nestjs/common', '@nestjs/core', '@nestjs/microservices'];
const COMMON = locked('reflect-metadata', 'rxjs', '@types/node');
const NEST_12 = [...locked(...NEST, 'typescript'), ...COMMON];
const NEST_11 = [...[...NEST, '@nestjs/testing'].map((name) => `${name}@11.2.12`), 'typescript@5.9.3', ...COMMON];
const NODE_24 = 'node@24.11.1';

const EXPECTED = { post: [{ id: 7, reader: 'first' }], missing: 404, stream: ['a', 'b'], channel: [2, 4], total: [5] };
const ALL_PASSED = /Tests: +(\d+) passed, \1 total/;

let work: string;
const tarball = process.env.TARBALL!;

/** Runs as a user's shell would: without the variables of the npm script that started this suite. */
function run(cwd: string, command: string, ...args: string[]) {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|JEST_)/.test(name)));
  env.DENO_NO_UPDATE_CHECK = env.DO_NOT_TRACK = '1';
  return new Promise<string>((resolve, reject) =>
    execFile(command, args, { cwd, env }, (error, stdout, stderr) =>
      error ? reject(new Error(`${command} ${args.join(' ')}\n${stdout}${stderr}`)) : resolve(stdout + stderr),
    ),
  );
}

let tools: Promise<string> | undefined;

/** Bun, Deno or pnpm, as `tools/` pins them. */
async function toolAt(name: string) {
  const folder = join(root, 'test/package/tools');
  await (tools ??= run(folder, 'npm', 'ci', '--prefer-offline'));
  return join(folder, 'node_modules/.bin', name);
}

async function createApp(type: 'module' | 'commonjs', ...packages: string[]) {
  const folder = await mkdtemp(join(work, 'app-'));
  const compilerOptions = {
    target: 'es2022',
    // CommonJS apps often have the old resolution, which knows nothing of `exports`.
    module: type === 'module' ? 'nodenext' : 'commonjs',
    types: ['node'],
    strict: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
  };
  const jest = { preset: 'ts-jest' };
  await writeFile(join(folder, 'package.json'), JSON.stringify({ private: true, type, jest }));
  await writeFile(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['app.ts'] }));
  await copyFile(join(root, 'test/package/app.ts'), join(folder, 'app.ts'));
  await run(folder, 'npm', 'install', '--prefer-offline', ...packages);
  await run(folder, 'npx', 'tsc');
  return folder;
}

async function exercise(folder: string, node = process.execPath) {
  const script = "import('./app.js').then(async (app) => console.log(JSON.stringify(await app.exercise())))";
  return JSON.parse(await run(folder, node, '--eval', script));
}

beforeAll(async () => {
  work = await mkdtemp(join(tmpdir(), 'nestjs-rsocket-'));
});

afterAll(() => rm(work, { recursive: true, force: true }), 200_000);

test('publint and are-the-types-wrong find nothing', async () => {
  expect(await run(root, 'npx', 'publint', 'run', tarball, '--strict', '--level', 'warning')).toContain('All good');
  expect(await run(root, 'npx', 'attw', tarball)).toContain('No problems found');
});

describe('from a tarball, with install scripts off', () => {
  let esm: string;
  let cjs: string;

  beforeAll(async () => {
    esm = await createApp('module', '--ignore-scripts', tarball, ...NEST_12);
    const forTests = locked('jest', 'ts-jest', 'class-transformer');
    cjs = await createApp('commonjs', '--ignore-scripts', tarball, ...NEST_11, ...forTests);
  }, 400_000);

  test('an ESM Nest 12 app serves calls', async () => {
    expect(await exercise(esm)).toEqual(EXPECTED);
  });

  test('a CommonJS Nest 11 app serves calls', async () => {
    expect(await exercise(cjs)).toEqual(EXPECTED);
  });

  test("the CommonJS app's own Jest run passes", async () => {
    await copyFile(join(root, 'test/package/app.spec.ts'), join(cjs, 'app.spec.ts'));
    expect(await run(cjs, 'npx', 'jest', 'app.spec')).toMatch(ALL_PASSED);
  });

  test('the life-cycle suite passes on Nest 11', async () => {
    for (const folder of ['test/life-cycle', 'test/support'])
      await cp(join(root, folder), join(cjs, folder), { recursive: true });
    const config = {
      testTimeout: 30_000,
      moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
      transform: { '\\.ts$': ['ts-jest', { tsconfig: 'tsconfig.life-cycle.json' }] },
    };
    const compilerOptions = { esModuleInterop: true, isolatedModules: true };
    await writeFile(
      join(cjs, 'tsconfig.life-cycle.json'),
      JSON.stringify({ extends: './tsconfig.json', compilerOptions }),
    );
    const options = ['--config', JSON.stringify(config), '--verbose=false'];
    expect(await run(cjs, 'npx', 'jest', ...options, 'test/life-cycle')).toMatch(ALL_PASSED);
  });

  test('both apps serve calls on Node 24', async () => {
    const folder = await mkdtemp(join(work, 'node-'));
    // The package `node` fetches this one in an install script.
    const name = `node-${process.platform}-${process.arch}`;
    await run(folder, 'npm', 'install', '--prefix', folder, NODE_24.replace('node', name));
    const node = join(folder, 'node_modules', name, 'bin/node');
    expect(await run(folder, node, '--version')).toMatch(/^v24\./);
    expect([await exercise(esm, node), await exercise(cjs, node)]).toEqual([EXPECTED, EXPECTED]);
  });

  test.each([
    ['Bun', 'bun', ['run', '--no-install']],
    ['Deno', 'deno', ['run', '--allow-all', '--node-modules-dir=manual']],
  ])('the ESM app serves calls on %s, over TCP and WebSocket, and to the browser client', async (_name, tool, args) => {
    await copyFile(join(root, 'test/package/on-runtime.js'), join(esm, 'on-runtime.js'));
    expect(JSON.parse(await run(esm, await toolAt(tool), ...args, 'on-runtime.js'))).toEqual({
      tcp: EXPECTED,
      ws: EXPECTED,
      browser: { id: 7, reader: 'grüße 🚀' },
      refusal: expect.stringContaining('did not open'),
    });
  });

  test("the README's command for pnpm gives an app that serves calls", async () => {
    const [, file] = /^pnpm add (\S+)/m.exec(await readFile(join(root, 'README.md'), 'utf8'))!;
    const folder = await mkdtemp(join(work, 'pnpm-'));
    await writeFile(join(folder, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
    await copyFile(tarball, join(folder, file));
    await copyFile(join(esm, 'app.js'), join(folder, 'app.js'));
    const peers = locked(...NEST, 'reflect-metadata', 'rxjs');
    await run(folder, await toolAt('pnpm'), 'add', '--prefer-offline', file, ...peers);
    expect(await exercise(folder)).toEqual(EXPECTED);
  });

  test('the ESM and the CommonJS build, loaded together, know the errors of each other', async () => {
    const script = `import('nestjs-rsocket').then((esm) => {
      const cjs = require('nestjs-rsocket');
      const [A, B] = [esm.RSocketException, cjs.RSocketException];
      console.log(A !== B, new A('a') instanceof B, new B('b') instanceof A, esm.RSOCKET === cjs.RSOCKET);
    })`;
    expect(await run(cjs, process.execPath, '--eval', script)).toBe('true true true true\n');
  });

  test('the command line is installed', async () => {
    expect(await run(esm, 'npx', '--no', '--', 'nestjs-rsocket', '--help')).toContain('--route');
  });

  test('nothing that the package brings has an install script', () => {
    const shipped = Object.entries<{ dev?: boolean; hasInstallScript?: boolean }>(lock.packages).filter(
      ([path, { dev }]) => path && !dev,
    );
    expect(shipped.map(([path]) => path)).toContain('node_modules/ws');
    expect(shipped.filter(([, { hasInstallScript }]) => hasInstallScript)).toEqual([]);
  });

  test("the README's example prints what it says", async () => {
    const readme = await readFile(join(root, 'README.md'), 'utf8');
    const [, example] = /^```ts\n(.*?)^```/ms.exec(readme)!;
    const [command] = /^npx tsc .*$/m.exec(readme)!;
    await rm(join(esm, 'tsconfig.json'));
    await writeFile(join(esm, 'main.mts'), example);
    const promised = [...example.matchAll(/\/\/ prints (.*)/g)].flatMap(([, lines]) => lines.split(', then '));
    const printed = (await run(esm, 'sh', '-c', command))
      .split('\n')
      .filter((line) => line && !line.includes('[Nest]'));
    expect(printed).toEqual(promised);
    expect(promised.length).toBeGreaterThan(1);
  });
});

describe('at start-up', () => {
  /** What happens with the ESM and with the CommonJS build. */
  async function startOn(nest: string, rxjs: string) {
    const folder = await mkdtemp(join(work, 'start-'));
    await writeFile(join(folder, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
    await copyFile(join(root, 'test/package/start-up.js'), join(folder, 'start-up.js'));
    const packages = [...NEST, '@nestjs/testing', '@nestjs/platform-express'].map((name) => `${name}@${nest}`);
    const options = ['--prefer-offline', '--ignore-scripts', '--legacy-peer-deps'];
    await run(
      folder,
      'npm',
      'install',
      ...options,
      tarball,
      ...packages,
      `rxjs@${rxjs}`,
      ...locked('reflect-metadata'),
    );
    const start = async (build: string) => JSON.parse(await run(folder, process.execPath, 'start-up.js', build));
    return [await start('import'), await start('require')];
  }

  test('Nest 10 is refused with its version and the supported ones', async () => {
    const error = expect.stringMatching(
      /@nestjs\/microservices 10\.4\.22: .* supports @nestjs\/microservices 11 and 12/,
    );
    expect(await startOn('10.4.22', '7.8.2')).toEqual(Array(2).fill({ error, warnings: [] }));
  });

  test('the oldest supported Nest and RxJS pass the checks, and a missing inheritAppConfig is logged', async () => {
    const warnings = [expect.stringContaining('inheritAppConfig')];
    expect(await startOn('11.0.0', '7.2.0')).toEqual(Array(2).fill({ reply: 'hello', warnings }));
  });
});

describe('from a git URL, at the last commit', () => {
  const url = `git+${pathToFileURL(root).href.replace(/\/$/, '')}`;

  test('an ESM Nest 12 app serves calls', async () => {
    expect(await exercise(await createApp('module', url, ...NEST_12))).toEqual(EXPECTED);
  });

  test('a CommonJS Nest 11 app serves calls', async () => {
    expect(await exercise(await createApp('commonjs', url, ...NEST_11))).toEqual(EXPECTED);
  });
});
