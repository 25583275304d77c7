import type { UsageReport } from '../usage/readReport.ts';
import { formatAmount, formatTime, type Html, html } from './html.ts';

/** Bars of `width` milliseconds. The labels are HTML, so that they stay legible when the picture stretches. */
export function chart({ series }: UsageReport, figure: 'spent' | 'refusals', width: number): Html {
  const sums = new Map<number, number>();
  for (const point of series) {
    const at = point.at - (point.at % width);
    sums.set(at, (sums.get(at) ?? 0) + point[figure]);
  }
  const peak = Math.max(0, ...sums.values());
  const times = [...sums.keys()];
  const name = figure === 'spent' ? 'Spent' : 'Refusals';
  const bars = [...sums].map(([at, value], i) => {
    const height = value > 0 ? Math.max(2, (100 * value) / peak).toFixed(1) : '0';
    return html`<g><title>${formatTime(at)} UTC: ${formatAmount(value)}</title><rect class="slot" x="${i}" width="1" height="100"/><rect x="${i + 0.12}" y="${100 - Number(height)}" width="0.76" height="${height}"/></g>`;
  });
  return html`<figure class="${figure}">
    <figcaption><span>${name}</span><span>peak ${formatAmount(peak)}</span></figcaption>
    <svg viewBox="0 0 ${bars.length} 100" preserveAspectRatio="none" role="img" aria-label="${name} over time, with a peak of ${formatAmount(peak)}">${bars}</svg>
    ${figure === 'refusals' && html`<p><span>${formatTime(times[0]!)}</span><span>${formatTime(times.at(-1)!)} UTC</span></p>`}
  </figure>`;
}
