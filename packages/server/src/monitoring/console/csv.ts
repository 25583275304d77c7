import { reportsOf } from './ranges.ts';
import { Problem, type Visit } from './Visit.ts';

type Cell = string | number | undefined;

/** For each pool its total, a row for each period, and its top subjects. */
export async function csv(visit: Visit): Promise<string> {
  if (!visit.usage) throw new Problem(404, 'There is no report without trackUsage.');
  const rows: Cell[][] = [['pool', 'row', 'time', 'subject', 'spent', 'charges', 'refusals']];
  for (const [{ id }, report] of await reportsOf(visit)) {
    rows.push([id, 'total', undefined, undefined, report.spent, report.charges, report.refusals]);
    for (const { at, spent, charges, refusals } of report.series)
      rows.push([id, 'period', new Date(at).toISOString(), undefined, spent, charges, refusals]);
    for (const { subject, spent, refusals } of report.top)
      rows.push([id, 'subject', undefined, asText(subject), spent, undefined, refusals]);
  }
  // Excel reads the file as UTF-8 only with the byte order mark.
  return `\ufeff${rows.map((row) => `${row.map(cellText).join()}\r\n`).join('')}`;
}

/** What a spreadsheet would turn into a number, a date or a truth value. */
const CONVERTED =
  /^(?=.*\d)(?:[\s\d.,:/%$€£¥()+-]|[et](?=[+-]?\d)|[ap]m|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)+$|^\s*(?:true|false)\s*$/i;

/** The ids `007` and `7` must stay two. `cellText` marks those that start with a sign. */
function asText(id: string): string {
  return CONVERTED.test(id) && !/^\s*[+-]/.test(id) ? `'${id}` : id;
}

/** An apostrophe keeps a spreadsheet from taking text for a formula, also where it splits rows at `;` or a tab. */
function cellText(cell: Cell): string {
  if (typeof cell !== 'string') return `${cell ?? ''}`;
  const text = cell.replace(/(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return /[",;\s]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
