import type { ChargeState } from '@chargepool/wire';
import { HOUR } from '../../accounts/usage/Hour.ts';
import { bucketAt } from '../../ledger/bucket.ts';
import { kindOf } from '../../ledger/kinds/kindOf.ts';
import { isBalance, isSlots, type OfKind } from '../../ledger/kinds/states.ts';
import type { Pool } from '../../ledger/Pool.ts';
import type { Effect } from '../../ledger/types.ts';
import { readBuckets } from '../../system/charging/readBuckets.ts';
import { statesOf } from '../../system/charging/states.ts';
import { meaningOfDebt, sourcesOf } from './deduction.ts';
import { type Field, Forms, type Rejected } from './forms.ts';
import { formatAmount, type Html, html } from './html.ts';
import { journalCard } from './journal.ts';
import { meter, page, payerName, subjectName } from './layout.ts';
import { notice } from './notices.ts';
import { type Payer, trimmed } from './payerOf.ts';
import { link, type Visit } from './Visit.ts';

const DURATIONS = {
  'until cleared': '',
  'for an hour': HOUR,
  'for a day': 24 * HOUR,
  'for 30 days': 720 * HOUR,
};

const EXPIRIES = {
  'never expires': '',
  'for a day': 24 * HOUR,
  'for 7 days': 168 * HOUR,
  'for 30 days': 720 * HOUR,
  'for a year': 8760 * HOUR,
};

/** A payer's meters, the forms that change them, and the journals. The page's script asks for `only=meters`. */
export async function payerPage(visit: Visit, payer: Payer, rejected?: Rejected): Promise<Html> {
  const { id, per, caller, pools } = payer;
  const { step, outcome } = await readBuckets(
    visit.runtime,
    pools.map((pool) => pool.id),
    caller,
  );
  const states = statesOf(step, outcome);
  const isEmpty = id !== undefined && pools.length > 0 && outcome.effects.every(({ stored }) => !stored);
  const meant = trimmed(id);
  const others = Object.entries(caller.subjects ?? {}).filter(
    ([name, other]) => name !== per && (other ?? '') !== '',
  );
  const blocked = states.filter((state) => state.blocked || state.override?.maxCharges === 0).length;
  const forms = new Forms(payer, rejected);
  const blocking =
    visit.mayWrite &&
    id !== undefined &&
    html`
    ${blocked < pools.length && forms.draw({ change: 'block' }, [duration('Block', DURATIONS)], 'Block', 'danger')}
    ${blocked > 0 && forms.draw({ change: 'unblock' }, [], 'Lift the block')}`;
  const cards = outcome.effects.map((effect, i) => bucketCard(visit, forms, effect, states[i]!));
  const journaled = pools.filter(({ journalMs }) => journalMs !== undefined && !visit.query.has('only'));
  const journals = await Promise.all(journaled.map((pool) => journalCard(visit, payer, pool, forms)));
  return page(
    visit,
    id === undefined ? 'Global budgets' : id || 'Anonymous',
    html`<div class="title">
      <h1>${payerName(id)}</h1>
      ${blocking}
    </div>
    <p class="facts">
      <a href="${link(visit, '')}">← Spending</a>
      ${id !== undefined && html`<span class="badge">${per ?? 'subject'}</span>`}
      ${typeof caller.tier === 'string' && html`<span class="badge">tier: ${caller.tier}</span>`}
      ${others.map(([name, other]) => html`<a href="${link(visit, '/subject', { id: `${other}`, per: name })}">${name}: ${subjectName(`${other}`)}</a>`)}
      ${!payer.isKnown && pools.some(({ tiers }) => tiers.size > 0) && html`<span class="note">These are the default limits. To see this ${per ?? 'subject'}'s own, have createConsole's identify return its tier.</span>`}
    </p>
    ${meant && html`<p class="notice warn">This id has spaces around it. Did you mean <a href="${link(visit, '/subject', { id: meant, per })}">${subjectName(meant)}</a>?</p>`}
    ${isEmpty && html`<p class="notice warn">Nothing is stored for this id. It has spent nothing lately, or it is misspelt.</p>`}
    ${notice(visit)}
    ${forms.leftOver()}
    ${pools.length === 0 && html`<p class="card empty">No pool has a bucket of this kind.</p>`}
    <div class="cards" data-source="${payer.url({ only: 'meters' })}">${cards}</div>
    ${journals}`,
  );
}

function bucketCard(visit: Visit, forms: Forms, { entry, stored }: Effect, state: ChargeState): Html {
  const { pool, limits } = entry;
  // A meter stops at its maximum, so under the wrong tier a grant could seem to change nothing.
  const spent =
    Math.max(0, kindOf(limits.kind).used(bucketAt(stored, limits, visit.runtime.now(), 'charge'), limits)) /
    1000;
  const hidesSpending = !isBalance(limits) && spent > state.max + (state.debt ?? 0);
  return html`<section class="card" aria-label="${pool.label}">
    <h2>${pool.label}</h2>
    ${meter(state, visit.runtime.now(), isBalance(limits))}
    ${hidesSpending && html`<p class="note">${formatAmount(spent)} is spent, under a higher limit than this.</p>`}
    ${state.debt !== undefined && !isSlots(limits) && html`<p class="note">${meaningOfDebt(pool)}</p>`}
    ${visit.mayWrite && changesOf(forms, pool, state, limits)}
  </section>`;
}

function changesOf(forms: Forms, pool: Pool, state: ChargeState, limits: OfKind): Html {
  const draw = (change: string, fields: (Field | false)[], verb: string, tone?: string) =>
    forms.draw({ change, pool: pool.id }, fields, verb, tone);
  const number = (name: string, label: string, min: number): Field => ({ type: 'number', name, label, min });
  const sources = isBalance(limits) ? sourcesOf(state) : [];
  const from: Field | false = sources.length > 1 && {
    type: 'select',
    name: 'from',
    label: 'Which credits',
    choices: [['', 'Which credits?'], ...sources],
  };
  return html`
    ${!isSlots(limits) && draw('grant', [number('amount', 'Amount', 0.001), isBalance(limits) && duration('Grant', EXPIRIES)], 'Grant')}
    ${!isSlots(limits) && draw('deduct', [number('amount', 'To take back', 0.001), from], 'Deduct', 'danger')}
    ${!isBalance(limits) && draw('limit', [number('limit', 'New limit', 0), duration('New limit', DURATIONS)], 'Set')}
    ${(!isBalance(limits) || state.debt !== undefined) && draw('topOff', [], isBalance(limits) ? 'Clear debt' : isSlots(limits) ? 'Free the slots' : 'Top off')}
    ${state.override && draw('clear', [], 'Clear override')}`;
}

function duration(what: string, choices: Record<string, string | number>): Field {
  const label = `${what}: how long`;
  return {
    type: 'select',
    name: 'for',
    label,
    choices: Object.entries(choices).map(([text, ms]) => [ms, text]),
  };
}
