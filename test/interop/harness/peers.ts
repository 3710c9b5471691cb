import { delimiter, join } from 'node:path';

export type PeerId = 'spring4' | 'spring3' | 'go' | 'python' | 'rust' | 'js0' | 'js1';

/** A program and its arguments, run in the peer's folder. */
export type CommandLine = [string, ...string[]];

export interface Peer {
  id: PeerId;
  title: string;
  folder: string;
  /** What to install when a build step's program is missing. */
  toolchain: string;
  build: CommandLine[];
  /** The git-ignored folder that the build fills. */
  output: string;
  start: CommandLine;
}

function spring(id: PeerId, version: string, securityRSocket: string): Peer {
  const versions = [`-Dboot.version=${version}`, `-Dsecurity-rsocket.version=${securityRSocket}`];
  const output = join('target', version);
  const java = process.env.JAVA_HOME ? join(process.env.JAVA_HOME, 'bin', 'java') : 'java';
  const classPath = [join(output, 'classes'), join(output, 'dependency', '*')].join(delimiter);
  return {
    id,
    title: `Spring Boot ${version}`,
    folder: 'spring',
    toolchain: 'a JDK (17 or later) and Maven (Debian: default-jdk-headless maven)',
    build: [['mvn', '--batch-mode', '--quiet', ...versions, 'compile']],
    output,
    start: [java, '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-cp', classPath, 'interop.Main'],
  };
}

function javascript(id: PeerId, version: string): Peer {
  return {
    id,
    title: `rsocket-js ${version}`,
    folder: id,
    toolchain: 'npm',
    build: [['npm', 'ci', '--no-audit', '--no-fund']],
    output: 'node_modules',
    start: [process.execPath, 'main.js'],
  };
}

export const PEERS: Record<PeerId, Peer> = {
  spring4: spring('spring4', '4.2.0', '7.0.6'),
  spring3: spring('spring3', '3.5.16', '6.5.7'),
  go: {
    id: 'go',
    title: 'rsocket-go 0.8.16',
    folder: 'go',
    toolchain: 'Go 1.22 or later',
    build: [['go', 'build', '-buildvcs=false', '-o', 'build/peer', '.']],
    output: 'build',
    start: ['build/peer'],
  },
  python: {
    id: 'python',
    title: 'rsocket-py 0.4.20',
    folder: 'python',
    toolchain: 'Python 3.11 or later, with venv (Debian: python3 python3-venv)',
    build: [
      ['python3', '-m', 'venv', '.venv'],
      ['.venv/bin/python', '-m', 'pip', 'install', '--quiet', '--requirement', 'requirements.txt'],
    ],
    output: '.venv',
    start: ['.venv/bin/python', '-B', 'main.py'],
  },
  rust: {
    id: 'rust',
    title: 'rsocket-rust 0.7.5',
    folder: 'rust',
    toolchain: 'a current stable Rust with Cargo, and a C linker (Debian: gcc)',
    build: [['cargo', 'build', '--quiet', '--target-dir', 'target']],
    output: 'target',
    start: ['target/debug/peer'],
  },
  js0: javascript('js0', '0.0.27'),
  js1: javascript('js1', '1.0.0-alpha.3'),
};
