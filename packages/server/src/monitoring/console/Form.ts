import { HOUR } from '../../accounts/usage/Hour.ts';
import { MAX_AMOUNT } from '../../ledger/amount.ts';
import { formatAmount } from './html.ts';

export const MAX_LABEL_LENGTH = 200;
const LONGEST_MS = 100 * 8760 * HOUR;

/** Why a form was not carried out. It is shown beside `field`, or else at the top of the page. */
export class Objection extends Error {
  readonly field: string | undefined;

  constructor(message: string, field?: string) {
    super(message);
    this.field = field;
  }
}

/** What an agent has sent. Each reader throws an `Objection` in words for that agent. */
export class Form extends URLSearchParams {
  amount(name: string, least: number): number {
    const text = this.get(name)?.trim() ?? '';
    const amount = Number(text);
    if (!/^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text))
      throw new Objection('Enter a number, such as 50 or 2.5.', name);
    if (amount < least) throw new Objection(`Enter ${least} or more.`, name);
    if (amount > MAX_AMOUNT) throw new Objection(`Enter ${formatAmount(MAX_AMOUNT)} or less.`, name);
    if (Number(amount.toFixed(3)) !== amount) throw new Objection('Use three decimals at most.', name);
    return amount;
  }

  /** When the change ends, if it does. */
  until(now: number): number | undefined {
    if (!this.get('for')) return undefined;
    const ms = Number(this.get('for'));
    if (ms >= 1000 && ms <= LONGEST_MS) return now + Math.ceil(ms);
    throw new Objection('Choose from the list how long it lasts.', 'for');
  }

  reason(): string | undefined {
    const reason = this.get('reason')?.trim() || undefined;
    if (reason === undefined || reason.length <= MAX_LABEL_LENGTH) return reason;
    throw new Objection(`Shorten the reason to ${MAX_LABEL_LENGTH} characters.`, 'reason');
  }
}
