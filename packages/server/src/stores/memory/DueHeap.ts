export interface Due {
  due: number;
  /** The item's place in the heap. */
  position: number;
}

/** A binary min-heap by `due` whose items can be moved. */
export class DueHeap<T extends Due> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  get first(): T | undefined {
    return this.#items[0];
  }

  add(item: T): void {
    item.position = this.#items.push(item) - 1;
    this.move(item, item.due);
  }

  remove(item: T): void {
    const last = this.#items.pop()!;
    if (last === item) return;
    last.position = item.position;
    this.move(last, last.due);
  }

  move(item: T, due: number): void {
    const items = this.#items;
    let position = item.position;
    const swapWith = (other: number) => {
      items[position] = items[other]!;
      items[position]!.position = position;
      position = other;
    };
    while (position > 0 && items[(position - 1) >> 1]!.due > due) swapWith((position - 1) >> 1);
    for (let child = 2 * position + 1; child < items.length; child = 2 * position + 1) {
      if (child + 1 < items.length && items[child + 1]!.due < items[child]!.due) child++;
      if (items[child]!.due >= due) break;
      swapWith(child);
    }
    items[position] = item;
    item.position = position;
    item.due = due;
  }
}
