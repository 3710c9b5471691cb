import { createRequire } from 'node:module';

const SUPPORTED = {
  '@nestjs/common': '11 and 12',
  '@nestjs/core': '11 and 12',
  '@nestjs/microservices': '11 and 12',
  rxjs: '7, from 7.2',
  Node: '20.19 to 26',
};

export type Dependency = keyof typeof SUPPORTED;

/** The message for a dependency in which a private API has changed. */
export function unsupportedVersion(dependency: Dependency, api: string): string {
  return (
    `nestjs-rsocket can't run on ${dependency} ${installedVersion(dependency)}: it relies on ${api}, which is missing or has changed. ` +
    `It supports ${dependency} ${SUPPORTED[dependency]}. Install a supported version. If this is one, go back to an earlier one, or update nestjs-rsocket.`
  );
}

function installedVersion(dependency: Dependency): string {
  if (dependency === 'Node') return process.versions.node;
  try {
    return (createRequire(ownFile())(`${dependency}/package.json`) as { version: string }).version;
  } catch {
    // A bundle may run without any package beside it.
    return '(version unknown)';
  }
}

/** This source is built as ESM and as CommonJS, so it can use neither `import.meta` nor `__filename`. */
function ownFile(): string {
  return /\((.+):\d+:\d+\)/.exec(new Error().stack!)![1];
}
