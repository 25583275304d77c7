/** A map that forgets what was set longest ago. Two generations bound it without the cost of finding the oldest. */
export class RecentMap<Value, Key = string> {
  readonly #maxSize: number;
  #recent = new Map<Key, Value>();
  #older = new Map<Key, Value>();

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  get(key: Key): Value | undefined {
    return this.#recent.get(key) ?? this.#older.get(key);
  }

  /** The value under the key, which is made if there is none. One that is in use is not forgotten. */
  keep(key: Key, make: () => Value): Value {
    const recent = this.#recent.get(key);
    return recent ?? this.set(key, this.#older.get(key) ?? make());
  }

  set(key: Key, value: Value): Value {
    if (this.#recent.size >= this.#maxSize / 2) [this.#older, this.#recent] = [this.#recent, new Map()];
    this.#recent.set(key, value);
    return value;
  }
}
