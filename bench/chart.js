const WIDTH = 720;
const LEFT = 160;
const BAR_WIDTH = 400;
const ROW = 20;

/** The comparisons as bars, each to its own scale, with the range of the rounds as a line. */
export function chart(comparisons) {
  const parts = [];
  let y = 4;
  for (const { title, rows } of comparisons) {
    const scale = BAR_WIDTH / Math.max(...rows.map(({ ratio }) => ratio.max));
    const x = (ratio) => (LEFT + ratio * scale).toFixed(1);
    parts.push(`<text x="12" y="${(y += 24)}" font-weight="bold">${title}</text>`);
    for (const { label, ratio, rate } of rows) {
      y += ROW;
      const fill = label === 'nestjs-rsocket' ? '#e0234e' : '#b6bec8';
      const figure = `${ratio.median.toFixed(2)}× (${Number(rate.toPrecision(3)).toLocaleString('en-US')}/s)`;
      parts.push(
        `<text x="${LEFT - 8}" y="${y}" text-anchor="end">${label}</text>`,
        `<rect x="${LEFT}" y="${y - 12}" width="${(ratio.median * scale).toFixed(1)}" height="15" fill="${fill}"/>`,
        `<path d="M${x(ratio.min)} ${y - 4.5}H${x(ratio.max)}" stroke="#24292f"/>`,
        `<text x="${Number(x(ratio.max)) + 6}" y="${y}">${figure}</text>`,
      );
    }
    y += 6;
  }
  const size = `width="${WIDTH}" height="${y + 10}"`;
  const open = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#24292f">`;
  return `${[open, `<rect ${size} fill="#fff"/>`, ...parts, '</svg>'].join('\n')}\n`;
}
