import { type Amounts, addTo, raiseTo } from './amounts.ts';
import type { PriceTable } from './PriceTable.ts';
import type { PlanField, Shape, Site, Variant } from './plan.ts';
import type { ArgumentPrice } from './priceArguments.ts';

/** A list that a resolver gave: the response keys down to it, and its number of items. */
export interface ObservedList {
  readonly keys: readonly string[];
  readonly length: number;
}

/** The formula, field = max(0, F + A) + n × (T + C), for one set of variables. */
export class Quote {
  readonly #zero: Amounts;
  readonly #defaultListSize: number;
  readonly #sites: readonly ArgumentPrice[];
  readonly #shapes: Amounts[] = [];
  /** The objects of a result that hold an added type name. Deferred fragments may each visit the same one. */
  readonly #typed: Record<string, unknown>[] = [];

  /** `sites` has the price of each site that depends on variables, by its id. */
  constructor(table: PriceTable, defaultListSize: number, sites: readonly ArgumentPrice[]) {
    this.#zero = table.zero;
    this.#defaultListSize = defaultListSize;
    this.#sites = sites;
  }

  /** The estimate of T + C. */
  estimate(shape: Shape): Amounts {
    if (shape.variable.length === 0) return shape.fixed;
    const known = this.#shapes[shape.id];
    if (known) return known;
    const dearest = shape.fixed.slice();
    for (const variant of shape.variable) {
      const total = variant.fixed.slice();
      for (const field of variant.variable) this.addEstimate(total, field);
      raiseTo(dearest, total);
    }
    this.#shapes[shape.id] = dearest;
    return dearest;
  }

  addEstimate(total: number[], field: PlanField): void {
    addTo(total, this.#price(field.site).own);
    addTo(total, this.estimate(field.shape), this.#size(field));
  }

  /** T + C of a value in a result. Where `addedKey` holds a type name that only pricing asked for, it is removed. */
  actual(shape: Shape, value: unknown, addedKey: string | undefined): number[] {
    const total = this.#zero.slice();
    this.#addActual(total, shape, value, 0, addedKey);
    for (let object = this.#typed.pop(); object; object = this.#typed.pop()) delete object[addedKey!];
    return total;
  }

  /** The estimate, with the length that each list really had in place of its expected size. */
  observed(root: Shape, lists: readonly ObservedList[]): Amounts {
    const total = this.estimate(root).slice();
    const known = new Map<string, PlanField[]>();
    for (const { keys, length } of lists) {
      const path = keys.join('.');
      if (!known.has(path)) known.set(path, fieldsAt(root, keys));
      const fields = known.get(path)!;
      if (fields.length > 0) addTo(total, this.#correction(fields, length));
    }
    return total;
  }

  /** A path can mean one selection on several types, of which one ran, or several selections, which all may have. */
  #correction(fields: PlanField[], length: number): Amounts {
    const byNode = new Map<object, number[]>();
    for (const field of fields) {
      const amounts = this.estimate(field.shape).map((amount) => amount * (length - this.#size(field)));
      raiseTo(amounts, byNode.get(field.site.node) ?? amounts);
      byNode.set(field.site.node, amounts);
    }
    return [...byNode.values()].reduce((sum, amounts) =>
      sum.map((own, i) => Math.max(own, amounts[i]!, own + amounts[i]!)),
    );
  }

  #addActual(
    total: number[],
    shape: Shape,
    value: unknown,
    listDepth: number,
    addedKey: string | undefined,
  ): void {
    if (value === null || value === undefined) return;
    if (listDepth > 0 && Array.isArray(value)) {
      for (const item of value) this.#addActual(total, shape, item, listDepth - 1, addedKey);
      return;
    }
    const object = value as Record<string, unknown>;
    const { variants } = shape;
    const variant =
      variants[
        variants.length === 1 ? 0 : (shape.type.places?.get(object[shape.typeKey ?? addedKey ?? '']) ?? -1)
      ];
    if (addedKey !== undefined && shape.height > 0 && addedKey in object) this.#typed.push(object);
    if (variant === undefined) addTo(total, this.estimate(shape));
    else this.#addVariant(total, variant, object, addedKey);
  }

  #addVariant(
    total: number[],
    variant: Variant,
    object: Record<string, unknown>,
    addedKey: string | undefined,
  ): void {
    // A negative type weight is a discount on this item, never on its neighbours.
    const item = variant.weight.some((amount) => amount < 0) ? this.#zero.slice() : total;
    addTo(item, variant.weight);
    for (const { key, site, shape } of variant.fields) {
      if (object[key] === undefined) continue;
      addTo(item, this.#price(site).own);
      this.#addActual(item, shape, object[key], site.field.listDepth, addedKey);
    }
    if (item === total) return;
    raiseTo(item, this.#zero);
    addTo(total, item);
  }

  #price(site: Site): ArgumentPrice {
    return site.fixed ?? this.#sites[site.id]!;
  }

  #size({ site, sizedBy }: PlanField): number {
    if (site.field.listDepth === 0) return 1;
    let handed = -1;
    for (const ancestor of sizedBy) handed = Math.max(handed, this.#price(ancestor).size ?? -1);
    return handed >= 0 ? handed : (this.#price(site).size ?? this.#defaultListSize);
  }
}

function fieldsAt(root: Shape, keys: readonly string[]): PlanField[] {
  let fields: PlanField[] = [];
  let shapes = [root];
  for (const key of keys) {
    fields = shapes.flatMap(({ variants }) =>
      variants.flatMap((variant) => variant.fields.filter((field) => field.key === key)),
    );
    shapes = [...new Set(fields.map(({ shape }) => shape))];
  }
  return fields;
}
