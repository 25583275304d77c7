import type { DocumentNode, FieldNode, SelectionSetNode } from 'graphql';
import type { Amounts } from './amounts.ts';
import type { FieldPrice, TypePrice } from './PriceTable.ts';
import type { ArgumentPrice } from './priceArguments.ts';

// A plan is an operation with its fragments inlined and its fixed parts added up, so that only variables remain.
// Equal selections share one `Shape`, which keeps it small however often fragments are spread.

export interface Plan {
  readonly root: Shape;
  /** The uses of arguments that hold variables. */
  readonly sites: readonly Site[];

  /** Selects only introspection and `chargeStatus`. */
  readonly free: boolean;
  /** Has a fragment with `@defer`. */
  readonly defers: boolean;

  /** Above 0 for each pool that a result could draw on, even if the estimate does not. */
  readonly touched: Amounts;
  /** Selections whose result does not tell its type, though the price depends on it. */
  readonly untyped: ReadonlySet<SelectionSetNode>;
  /** The document with `__typename` added to those, made when first needed. */
  typed?: { document: DocumentNode; key: string };
}

/** A field with its arguments. */
export interface Site {
  readonly id: number;
  readonly field: FieldPrice;
  readonly node: FieldNode;
  /** Undefined if it depends on variables. */
  readonly fixed: ArgumentPrice | undefined;
}

export interface PlanField {
  /** The response key. */
  readonly key: string;
  readonly site: Site;
  /** The ancestors whose `sizedFields` name this field. */
  readonly sizedBy: readonly Site[];
  readonly shape: Shape;
}

/** The selection on one object type; or a leaf, which has no fields. */
export interface Variant {
  /** T */
  readonly weight: Amounts;
  /** Those that can cost something. */
  readonly fields: readonly PlanField[];
  /** T, and the fields that need no variables. */
  readonly fixed: Amounts;
  readonly variable: readonly PlanField[];
}

/** What a field returns. */
export interface Shape {
  readonly id: number;
  readonly type: TypePrice;
  /** One for each possible type, in their order; or a single one, if they are all the same. */
  readonly variants: readonly Variant[];
  /** The response key under which every variant selects `__typename`. */
  readonly typeKey: string | undefined;
  /** The dearest of the variants that need no variables. */
  readonly fixed: Amounts;
  readonly variable: readonly Variant[];
  /** Levels of fields below. */
  readonly height: number;
  /** Fields below, with every fragment spread out. */
  readonly breadth: number;
  /** Characters of introspection below. */
  readonly introspected: number;
}
