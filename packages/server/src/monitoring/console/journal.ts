import { type JournalLine, readJournal } from '../../accounts/index.ts';
import type { Pool } from '../../ledger/Pool.ts';
import type { Caller } from '../../system/types.ts';
import { areUsed, takeBackKey } from './formKeys.ts';
import type { Forms } from './forms.ts';
import { formatAmount, formatDate, type Html, html } from './html.ts';
import type { Payer } from './payerOf.ts';
import { link, Problem, type Visit } from './Visit.ts';

const LINES_A_PAGE = 25;
const NAMES: Record<JournalLine['type'], string> = {
  opening: 'Opening balance',
  grant: 'Grant',
  revoke: 'Deduction',
  charge: 'Charge',
  settlement: 'Correction',
  expiry: 'Expired',
  topOff: 'Debt cleared',
  transfer: 'Transfer',
};

export function journalOf(
  { charges }: Visit,
  { id, journalMs }: Pool,
  caller: Caller,
  limit: number,
  before?: number,
): ReturnType<typeof readJournal> {
  if (journalMs === undefined) throw new Problem(404, 'This pool keeps no journal.');
  return readJournal(charges as Parameters<typeof readJournal>[0], id, caller, { limit, before });
}

/** A page of a balance's journal: the newest, unless the query has this `pool` and a `before`. */
export async function journalCard(visit: Visit, payer: Payer, pool: Pool, forms: Forms): Promise<Html> {
  const { query, runtime, mayWrite } = visit;
  const before =
    query.get('pool') === pool.id && query.has('before') ? Number(query.get('before')) : undefined;
  if (before !== undefined && !(Number.isSafeInteger(before) && before >= 1))
    throw new Problem(400, 'The journal has no such page.');
  const { lines, next } = await journalOf(visit, pool, payer.caller, LINES_A_PAGE, before);
  const grants = lines.filter(({ type }) => type === 'grant');
  const used = await areUsed(
    runtime,
    pool,
    payer.caller,
    grants.map((line) => takeBackKey(pool, line)),
  );

  function undoing(line: JournalLine): Html | false {
    if (line.type !== 'grant') return false;
    if (used[grants.indexOf(line)]) return html`<span class="badge">Taken back</span>`;
    const about = { change: 'takeBack', pool: pool.id, line: line.sequence };
    return (
      mayWrite && (line.expiresAt ?? Infinity) > runtime.now() && forms.draw(about, [], 'Take back', 'danger')
    );
  }
  const rows = lines.map(
    (line) => html`<tr>
      <td class="note">${formatDate(line.at)}</td>
      <td>${NAMES[line.type]}${line.expiresAt !== undefined && html` <span class="note">until ${formatDate(line.expiresAt)}</span>`}</td>
      <td class="figure">${line.amount > 0 && '+'}${formatAmount(line.amount)}</td>
      <td class="figure" data-label="Balance">${formatAmount(line.balance)}</td>
      <td>${line.note !== undefined && html`<bdi>${line.note}</bdi>`}</td>
      <td data-label="By">${line.actor !== undefined && html`<bdi>${line.actor}</bdi>`}</td>
      <td>${undoing(line)}</td>
    </tr>`,
  );
  const table = html`<table>
    <thead><tr><th>Time (UTC)</th><th>What</th><th class="figure">Amount</th><th class="figure">Balance</th><th>Note</th><th>By</th><td></td></tr></thead>
    <tbody>${rows}</tbody>
  </table>`;
  const anchor = `journal-${payer.pools.indexOf(pool)}`;
  return html`<section class="card" id="${anchor}" aria-label="Journal of ${pool.label}">
    <h2>Journal of ${pool.label} <a class="button" href="${link(visit, '/journal.csv', { id: payer.id, per: payer.per, pool: pool.id })}">Download CSV</a></h2>
    ${rows.length > 0 ? table : html`<p class="empty">There are no lines.</p>`}
    <p class="facts">
      ${before !== undefined && html`<a href="${payer.url()}#${anchor}">← Newest</a>`}
      ${next !== undefined && html`<a href="${payer.url({ pool: pool.id, before: `${next}` })}#${anchor}">Older →</a>`}
    </p>
  </section>`;
}
