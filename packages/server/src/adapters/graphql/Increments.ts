import type { ExecutionResult, GraphQLError } from 'graphql';

type Path = readonly (string | number)[];
type Data = Record<string | number, unknown>;

/** A part of a result under `@defer` or `@stream`, in graphql-tools' format (`path`) or graphql 17's (`id`). */
export interface Part extends ExecutionResult {
  hasNext?: boolean;
  pending?: { id: string; path: Path }[];
  incremental?: {
    id?: string;
    path?: Path;
    subPath?: Path;
    data?: unknown;
    items?: unknown[] | null;
    errors?: GraphQLError[];
  }[];
  completed?: { errors?: GraphQLError[] }[];
}

/** Puts the parts of an incremental result together, in a copy, so that it can be priced like any other. */
export class Increments {
  readonly #root: Data = Object.create(null);
  readonly #paths = new Map<string | undefined, Path>();
  readonly #addedKey: string | undefined;
  /** Any part's error may have nulled work that was done. */
  #hasFailed = false;

  constructor(addedKey: string | undefined) {
    this.#addedKey = addedKey;
  }

  get result(): ExecutionResult {
    return { data: (this.#root.data ?? null) as Data | null };
  }

  ending(isWhole: boolean): 'clean' | 'failed' | 'cut' {
    return !isWhole ? 'cut' : this.#hasFailed ? 'failed' : 'clean';
  }

  /** It also removes from the part the type names that only pricing asked for. */
  add(part: Part): void {
    for (const { id, path } of part.pending ?? []) this.#paths.set(id, path);
    this.#hasFailed ||= [part, ...(part.incremental ?? []), ...(part.completed ?? [])].some(
      ({ errors }) => errors?.length,
    );
    this.#put([], part.data);
    for (const { id, path, subPath = [], data, items } of part.incremental ?? []) {
      const place = path ?? [...(this.#paths.get(id) ?? []), ...subPath];
      this.#put(place, data);
      // A `path` ends with the index of the first item. With an `id`, items follow those that came before.
      const list = path ? path.slice(0, -1) : place;
      const first = path ? Number(path.at(-1)) : ((this.#at(list) as unknown[] | undefined)?.length ?? 0);
      for (const [i, item] of (items ?? []).entries()) this.#put([...list, first + i], item);
    }
  }

  #at(path: Path): unknown {
    return path.reduce((value, key) => (value as Data | undefined)?.[key], this.#root.data);
  }

  #put(path: Path, value: unknown): void {
    if (value === undefined) return;
    const keys = ['data', ...path];
    let holder = this.#root;
    for (let i = 0; i < keys.length - 1; i++) {
      holder[keys[i]!] ??= typeof keys[i + 1] === 'number' ? [] : Object.create(null);
      holder = holder[keys[i]!] as Data;
    }
    holder[keys.at(-1)!] = this.#merged(holder[keys.at(-1)!], value);
  }

  #merged(known: unknown, value: unknown): unknown {
    const isContainer =
      typeof value === 'object' &&
      value !== null &&
      !ArrayBuffer.isView(value) &&
      !('toJSON' in value && typeof value.toJSON === 'function');
    if (!isContainer) return known ?? value;
    const copy = (
      typeof known === 'object' && known !== null ? known : Array.isArray(value) ? [] : Object.create(null)
    ) as Data;
    for (const [key, inner] of Object.entries(value)) copy[key] = this.#merged(copy[key], inner);
    if (this.#addedKey !== undefined && this.#addedKey in value) delete (value as Data)[this.#addedKey];
    return copy;
  }
}
