import type { ChargeState } from '@chargepool/wire';
import { kindOf } from '../../ledger/kinds/kindOf.ts';
import type { Pool } from '../../system/config/Pool.ts';
import { HOUR } from '../usage/Hour.ts';
import { NOTICES } from './applyChange.ts';
import { type Html, html } from './html.ts';
import { meter, page, subjectName } from './layout.ts';
import type { Payer } from './payerOf.ts';
import { link, type Visit } from './Visit.ts';

const DURATIONS = {
  'until cleared': '',
  'for an hour': HOUR,
  'for a day': 24 * HOUR,
  'for 30 days': 720 * HOUR,
};

/** A payer's meters, and the forms that change them. `error` is why the last change was not made. */
export async function payerPage(visit: Visit, payer: Payer, error?: string): Promise<Html> {
  const { id, per, caller, pools } = payer;
  const states = await Promise.all(pools.map((pool) => visit.charges.getChargeState(pool.id, caller)));
  const notice = error === undefined ? NOTICES.get(visit.query.get('done') ?? '') : undefined;
  const others = Object.entries(caller.subjects ?? {}).filter(
    ([name, other]) => name !== per && (other ?? '') !== '',
  );
  const blocked = states.filter(({ override }) => override?.maxCharges === 0).length;
  const blocking = html`${blocked < pools.length && form(payer, 'block', html`${duration('Block')}<button class="danger">Block</button>`)}
    ${blocked > 0 && form(payer, 'unblock', html`<button>Lift the block</button>`)}`;
  return page(
    visit,
    id === undefined ? 'Global budgets' : id || 'Anonymous',
    html`<div class="title">
      <h1>${id === undefined ? 'Global budgets' : subjectName(id)}</h1>
      ${visit.mayWrite && id !== undefined && blocking}
    </div>
    <p class="facts">
      <a href="${link(visit, '')}">← Spending</a>
      ${id !== undefined && html`<span class="badge">${per ?? 'subject'}</span>`}
      ${typeof caller.tier === 'string' && html`<span class="badge">tier: ${caller.tier}</span>`}
      ${others.map(([name, other]) => html`<a href="${link(visit, '/subject', { id: `${other}`, per: name })}">${name}: ${subjectName(`${other}`)}</a>`)}
      ${id !== undefined && !visit.identify && pools.some(({ tiers }) => tiers.size > 0) && html`<span class="note">These are the default limits. Give createConsole an identify to see this tier's.</span>`}
    </p>
    ${notice && html`<p role="status" class="notice">${notice}</p>`}
    ${error !== undefined && html`<p role="alert" class="notice bad">${error}</p>`}
    ${pools.length === 0 && html`<p class="card empty">No pool has a bucket of this kind.</p>`}
    <div class="cards" data-source="${payer.url()}">${pools.map((pool, i) => bucketCard(visit, payer, pool, states[i]!))}</div>`,
  );
}

function bucketCard(visit: Visit, payer: Payer, pool: Pool, state: ChargeState): Html {
  const { isMoney, isLeased } = kindOf(pool.limits);
  const change = (kind: string, fields: Html) =>
    form(payer, kind, html`<input type="hidden" name="pool" value="${pool.id}">${fields}`);
  const number = (name: string, label: string, min: number) =>
    html`<input type="number" name="${name}" aria-label="${label}" placeholder="${label}" min="${min}" step="any" required>`;
  // The key is made with the page, so that a form that is sent twice grants once.
  const forms = html`
    ${!isLeased && change('grant', html`<input type="hidden" name="key" value="${crypto.randomUUID()}">${number('amount', 'Amount', 0.001)}<button>Grant</button>`)}
    ${!isMoney && change('limit', html`${number('limit', 'New limit', 0)}${duration('New limit')}<button>Set</button>`)}
    <div class="facts">
      ${(!isMoney || state.debt !== undefined) && change('topOff', html`<button>${isMoney ? 'Clear debt' : isLeased ? 'Free the slots' : 'Top off'}</button>`)}
      ${state.override && change('clear', html`<button>Clear override</button>`)}
    </div>`;
  return html`<section class="card" aria-label="${pool.label}">
    <h2>${pool.label}</h2>
    ${meter(state, visit.runtime.now(), isMoney)}
    ${visit.mayWrite && forms}
  </section>`;
}

function form(payer: Payer, change: string, fields: Html): Html {
  return html`<form method="post" action="${payer.url()}"><input type="hidden" name="change" value="${change}">${fields}</form>`;
}

function duration(what: string): Html {
  const options = Object.entries(DURATIONS).map(
    ([label, ms]) => html`<option value="${ms}">${label}</option>`,
  );
  return html`<select name="for" aria-label="${what}: how long">${options}</select>`;
}
