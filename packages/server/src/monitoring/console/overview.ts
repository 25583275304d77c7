import { isBalance } from '../../ledger/kinds/states.ts';
import type { Pool } from '../../ledger/Pool.ts';
import { MAX_SUBJECT_LENGTH } from '../../system/charging/entries.ts';
import type { UsageReport } from '../usage/readReport.ts';
import { chart } from './chart.ts';
import { formatAmount, formatTime, type Html, html } from './html.ts';
import { meter, page, subjectName } from './layout.ts';
import { owedCard } from './owedCard.ts';
import { RANGES, rangeOf, reportsOf, startOfTop } from './ranges.ts';
import { link, type Visit } from './Visit.ts';

const RANKED = 5;

export async function overview(visit: Visit): Promise<Html> {
  const range = rangeOf(visit);
  const [budgets, owed, reports] = await Promise.all([
    globalBudgets(visit),
    owedCard(visit),
    reportsOf(visit),
  ]);
  const choices = RANGES.map(
    ({ id, label }) =>
      html`<a href="${link(visit, '', { range: id })}" aria-current="${id === range.id ? 'page' : 'false'}">${label}</a>`,
  );
  const tools = html`<nav aria-label="Range">${choices}</nav><a class="button" href="${link(visit, '/report.csv', { range: range.id })}">Download CSV</a>`;
  const hint = html`<p class="card empty">There is no history to show. Pass <code>usage: trackUsage(charges)</code> to <code>createConsole</code>.</p>`;
  return page(
    visit,
    'Spending',
    html`<div class="title"><h1>Spending</h1>${visit.usage && tools}</div>
    <div class="cards summary">${budgets}${owed}</div>
    ${visit.usage ? html`<div class="cards">${Array.from(reports, ([pool, report]) => poolCard(visit, pool, report, range.width))}</div>` : hint}`,
  );
}

async function globalBudgets(visit: Visit): Promise<Html | false> {
  const { charges, runtime } = visit;
  const pools = [...runtime.pools.values()].filter(({ global }) => global);
  const states = await Promise.all(pools.map(({ id }) => charges.getChargeState(id)));
  const levels = pools.map(
    (pool, i) =>
      html`<div><h3><a href="${link(visit, '/global')}">${pool.label}</a></h3>${meter(states[i]!, runtime.now(), isBalance(pool.limits))}</div>`,
  );
  return (
    pools.length > 0 &&
    html`<section class="card" aria-label="Global budgets" data-source="${link(visit, '/global', { only: 'meters' })}"><h2>Global budgets</h2><div class="columns">${levels}</div></section>`
  );
}

function poolCard(visit: Visit, pool: Pool, report: UsageReport, width: number): Html {
  const { spent, charges, refusals } = report;
  const totals = Object.entries({ Spent: spent, Charges: charges, Refusals: refusals });
  const since = startOfTop(report);
  const details = html`<dl>${totals.map(([name, total]) => html`<div><dt>${name}</dt><dd>${formatAmount(total)}</dd></div>`)}</dl>
    ${chart(report, 'spent', width)}${chart(report, 'refusals', width)}
    <div class="columns">${ranking(visit, pool, report, 'spent')}${ranking(visit, pool, report, 'refusals')}</div>
    ${since !== undefined && html`<p class="note">These lists count from ${formatTime(since)} UTC, and the totals from ${formatTime(report.series[0]!.at)}.</p>`}`;
  return html`<section class="card" aria-label="${pool.label}">
    <h2>${pool.label} <span class="badge">${pool.global ? 'global' : `per ${pool.per ?? 'subject'}`}</span></h2>
    ${charges + refusals > 0 ? details : html`<p class="empty">Nothing was charged or refused in this range.</p>`}
  </section>`;
}

function ranking(
  visit: Visit,
  { per }: Pool,
  { top, topError }: UsageReport,
  figure: 'spent' | 'refusals',
): Html {
  const ranked = top
    .filter((row) => row[figure] > 0)
    .sort((a, b) => b[figure] - a[figure])
    .slice(0, RANKED);
  const rows = ranked.map(({ subject, [figure]: total }) => {
    // A long subject is stored as its hash, which leads to no bucket.
    const name =
      subject.length > MAX_SUBJECT_LENGTH
        ? subjectName(`${subject.slice(0, 13)}…`)
        : html`<a href="${link(visit, '/subject', { id: subject, per })}">${subjectName(subject)}</a>`;
    return html`<li>${name}<span>${formatAmount(total)}</span></li>`;
  });
  const title = figure === 'spent' ? 'Top spenders' : 'Most refused';
  return html`<div><h3>${title}</h3>
    ${rows.length > 0 ? html`<ol aria-label="${title}">${rows}</ol>` : html`<p class="note">Nobody</p>`}
    ${topError?.[figure] ? html`<p class="note">Each within ${formatAmount(topError[figure])}</p>` : ''}
  </div>`;
}
