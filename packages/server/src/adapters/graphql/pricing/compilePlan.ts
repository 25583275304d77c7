import {
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLObjectType,
  Kind,
  type OperationDefinitionNode,
  type SelectionSetNode,
  type ValueNode,
} from 'graphql';
import { type Amounts, raiseTo } from './amounts.ts';
import { type Collection, type ComplexityLimits, FieldCollector, tooComplex } from './FieldCollector.ts';
import type { SizedFields } from './listSize.ts';
import type { FieldPrice, PriceTable, TypePrice } from './PriceTable.ts';
import type { Plan, PlanField, Shape, Site, Variant } from './plan.ts';
import { type InputMemo, priceArguments } from './priceArguments.ts';
import { Quote } from './Quote.ts';
import { argumentValues, type Variables } from './variables.ts';

export interface PlanSettings extends ComplexityLimits {
  /** The size of a list that nothing else sizes. Default 10. */
  defaultListSize: number;
}

export interface Operation {
  readonly node: OperationDefinitionNode;
  readonly rootType: GraphQLObjectType;
  readonly fragments: ReadonlyMap<string, FragmentDefinitionNode>;
}

/** A size on its way down from `site` to the fields that take it. */
interface HandedSize {
  readonly site: Site;
  readonly to: SizedFields;
}

/** What the variants of one shape have in common, gathered while they are compiled. */
interface Survey {
  height: number;
  breadth: number;
  typeKeys: string[] | undefined;
  collection: Collection | undefined;
}

const MUTATION_COST = 10;
const NONE: readonly never[] = [];

/** Compiles an operation. The plan holds for all variables that agree with these on `plan.conditions`. */
export function compilePlan(
  table: PriceTable,
  operation: Operation,
  variables: Variables,
  settings: PlanSettings,
): Plan {
  const collector = new FieldCollector(table.schema, operation.fragments, variables.values, settings);
  const fixedQuote = new Quote(table, settings.defaultListSize, NONE);
  const shapes = new Map<string, Shape>();
  const bareVariants = new Map<Amounts, Variant>();
  const memo: InputMemo = new Map();
  const sites: Site[] = [];
  const untyped = new Set<SelectionSetNode>();
  const touched = table.zero.slice();
  let siteCount = 0;
  let shapeCount = 0;
  let freeBreadth = 0;
  let free = true;

  function shapeOf(
    type: TypePrice,
    sets: SelectionSetNode[],
    handed: readonly HandedSize[],
    depth: number,
  ): Shape {
    let key = type.type.name;
    for (const set of sets) key += ` ${collector.idOf(set)}`;
    for (const { site } of handed) key += `/${site.id}`;
    if (handed.length > 0) key += `@${depth}`;
    // A cycle of fragments ends here too: it never finds a finished shape, and only gets deeper.
    let shape = shapes.get(key);
    if (depth + (shape?.height ?? 0) > settings.maxDepth) throw tooComplex('maxDepth', settings);
    if (shape === undefined) {
      shape = compileShape(type, sets, handed, depth, undefined);
      shapes.set(key, shape);
    }
    return shape;
  }

  function compileShape(
    type: TypePrice,
    sets: SelectionSetNode[],
    handed: readonly HandedSize[],
    depth: number,
    weight: Amounts | undefined,
  ): Shape {
    const survey: Survey = {
      height: type.isLeaf ? 0 : 1,
      breadth: 0,
      typeKeys: undefined,
      collection: undefined,
    };
    const types = table.possibleTypes(type);
    collector.spend(types.length);
    const variants = types.map((possible) =>
      variantOf(
        weight ?? possible.weight,
        type.isLeaf ? NONE : compileFields(possible, sets, handed, depth, survey),
      ),
    );
    const fixed = table.zero.slice();
    const variable: Variant[] = [];
    for (const variant of variants) {
      if (variant.variable.length > 0) variable.push(variant);
      else raiseTo(fixed, variant.fixed);
    }
    const uniform = variants.every((variant) => variant === variants[0]);
    const typeKey = survey.typeKeys?.[0];
    if (!uniform && typeKey === undefined && sets[0]) untyped.add(sets[0]);
    return {
      id: shapeCount++,
      type,
      variants: uniform ? variants.slice(0, 1) : variants,
      typeKey,
      fixed,
      variable,
      height: survey.height,
      breadth: survey.breadth,
    };
  }

  function compileFields(
    type: TypePrice,
    sets: SelectionSetNode[],
    handed: readonly HandedSize[],
    depth: number,
    survey: Survey,
  ): PlanField[] {
    const fields: PlanField[] = [];
    const typeKeys: string[] = [];
    let breadth = 0;
    survey.collection = collector.collect(type.type as GraphQLObjectType, sets, survey.collection);
    for (const nodes of survey.collection.fields) {
      breadth++;
      const name = nodes[0]!.name.value;
      const key = nodes[0]!.alias?.value ?? name;
      // A few are enough to find one that all variants share.
      if (name === '__typename' && typeKeys.length < 4) typeKeys.push(key);
      const price = name === '__typename' ? undefined : table.field(type, name);
      if (price === undefined) continue;
      if (depth === 0 && !price.free) free = false;
      if (price.weightless) continue;

      const field = compileField(key, price, nodes, handed, depth);
      survey.height = Math.max(survey.height, field.shape.height + 1);
      breadth += field.shape.breadth;
      // No price holds back a free field, so its size is bounded instead.
      if (price.free) freeBreadth += field.shape.breadth;
      else fields.push(field);
      if (freeBreadth > settings.maxFields) throw tooComplex('maxFields', settings);
    }
    survey.breadth = Math.max(survey.breadth, breadth);
    if (survey.typeKeys?.length !== 0) {
      survey.typeKeys = survey.typeKeys?.filter((key) => typeKeys.includes(key)) ?? typeKeys;
    }
    return fields;
  }

  function compileField(
    key: string,
    price: FieldPrice,
    nodes: FieldNode[],
    handed: readonly HandedSize[],
    depth: number,
  ): PlanField {
    const site = siteOf(price, nodes[0]!);
    const sizedBy: Site[] = [];
    const below: HandedSize[] = [];
    for (const size of handed) {
      const to = size.to.below.get(price.definition.name);
      if (to?.sized) sizedBy.push(size.site);
      if (to?.below.size) below.push({ site: size.site, to });
    }
    if (price.listSize?.sizedFields) below.push({ site, to: price.listSize.sizedFields });
    const sets: SelectionSetNode[] = [];
    for (const { selectionSet } of nodes) if (selectionSet) sets.push(selectionSet);
    return { key, site, sizedBy, shape: shapeOf(price.returns, sets, below, depth + 1) };
  }

  function siteOf(field: FieldPrice, node: FieldNode): Site {
    const argumentsMatter = field.args.length > 0 || Boolean(field.listSize?.slicingArguments.length);
    let fixed: Site['fixed'];
    if (!argumentsMatter || !node.arguments?.filter(({ value }) => holdsVariable(value)).length) {
      const values = argumentsMatter ? argumentValues(field.definition, node, variables) : {};
      fixed = priceArguments(table, field, values, settings.defaultListSize, memo);
    }
    const site = { id: siteCount++, field, node, fixed };
    if (fixed) raiseTo(touched, fixed.own);
    else sites.push(site);
    return site;
  }

  /** It looks at every value, not only as far as the first variable, to count the work of coercing them. */
  function holdsVariable(value: ValueNode): boolean {
    collector.spend(1);
    if (value.kind === Kind.LIST) return value.values.filter(holdsVariable).length > 0;
    if (value.kind === Kind.OBJECT)
      return value.fields.filter((field) => holdsVariable(field.value)).length > 0;
    return value.kind === Kind.VARIABLE;
  }

  function variantOf(weight: Amounts, fields: readonly PlanField[]): Variant {
    const bare = fields.length === 0 ? bareVariants.get(weight) : undefined;
    if (bare) return bare;
    const fixed = weight.slice();
    const variable: PlanField[] = [];
    for (const field of fields) {
      const isFixed =
        field.site.fixed && field.shape.variable.length === 0 && field.sizedBy.every((site) => site.fixed);
      if (isFixed) fixedQuote.addEstimate(fixed, field);
      else variable.push(field);
    }
    raiseTo(touched, weight);
    const variant = { weight, fields, fixed, variable };
    if (fields.length === 0) bareVariants.set(weight, variant);
    return variant;
  }

  const { node, rootType } = operation;
  const base = table.inDefaultPool(node.operation === 'mutation' ? MUTATION_COST : 0);
  const root = compileShape(table.type(rootType), [node.selectionSet], NONE, 0, base);
  if (root.height > settings.maxDepth) throw tooComplex('maxDepth', settings);
  const { conditions, incremental } = collector;
  return { root, sites, conditions, free: free && node.operation === 'query', incremental, touched, untyped };
}
