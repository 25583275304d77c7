/** Markup that is safe to send. Only `html` makes it. */
export class Html {
  readonly markup: string;

  constructor(markup: string) {
    this.markup = markup;
  }
}

type Part = Html | string | number | false | undefined | readonly Part[];

/** A template in which every value is text, unless it is `Html` itself. */
export function html(strings: TemplateStringsArray, ...parts: Part[]): Html {
  return new Html(strings.reduce((markup, next, i) => markup + markupOf(parts[i - 1]) + next));
}

function markupOf(part: Part): string {
  if (part instanceof Html) return part.markup;
  if (Array.isArray(part)) return part.map(markupOf).join('');
  return part === false || part === undefined
    ? ''
    : `${part}`.replace(/[&<>"'\r]/g, (unit) => `&#${unit.charCodeAt(0)};`);
}

export function formatAmount(amount: number): string {
  return amount.toLocaleString('en', { maximumFractionDigits: 3 });
}

/** With its year. */
export function formatDate(time: number): string {
  return formatTime(time, { year: 'numeric' });
}

export function formatTime(time: number, more?: Intl.DateTimeFormatOptions): string {
  const parts = {
    ...more,
    month: 'short',
    day: 'numeric',
    hour: '2-digit',
    minute: '2-digit',
    hourCycle: 'h23',
  } as const;
  return new Date(time).toLocaleString('en', { ...parts, timeZone: 'UTC' });
}
