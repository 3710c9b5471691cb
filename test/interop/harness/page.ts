import { readFileSync, writeFileSync } from 'node:fs';

const row = (cells: string[]): string => `| ${cells.join(' | ')} |`;

export function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows].map(row).join('\n');
}

/** Replaces what stands between `<!-- marker -->` and `<!-- /marker -->` in a page of the manual. */
export function rewrite(page: string, marker: string, text: string): void {
  const file = new URL(`../../../docs/${page}`, import.meta.url);
  const generated = new RegExp(`(<!-- ${marker} -->\n).*(<!-- /${marker} -->)`, 's');
  const before = readFileSync(file, 'utf8');
  if (!generated.test(before)) throw new Error(`docs/${page} has lost its "${marker}" markers.`);
  writeFileSync(
    file,
    before.replace(generated, (_, start, end) => `${start}\n${text}\n\n${end}`),
  );
}
