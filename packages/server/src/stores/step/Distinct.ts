/** Up to this many texts, comparing them is quicker than hashing them. */
const FEW = 6;

/** Numbers texts in the order in which they are first seen. */
export class Distinct {
  readonly texts: string[] = [];
  #indexes: Map<string, number> | undefined;

  indexOf(text: string): number {
    const { texts } = this;
    const index = this.#indexes ? (this.#indexes.get(text) ?? -1) : texts.indexOf(text);
    if (index >= 0) return index;
    if (texts.length === FEW) this.#indexes = new Map(texts.map((known, i) => [known, i]));
    this.#indexes?.set(text, texts.length);
    return texts.push(text) - 1;
  }
}
