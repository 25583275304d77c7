import { show } from '../system/show.ts';

/** Throws on a misspelt option, which would otherwise leave a limit silently off. */
export function checkOptions(place: string, options: object, known: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`${place}: unknown option ${show(unknown)}.`);
}

export function checkChoice(name: string, value: unknown, choices: readonly string[]): void {
  if (choices.includes(value as string)) return;
  throw new TypeError(`${name} must be ${choices.map(show).join(' or ')}, not ${show(value)}.`);
}
