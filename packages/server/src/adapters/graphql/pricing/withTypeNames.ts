import { type DocumentNode, type FieldNode, Kind, visit } from 'graphql';
import type { Plan } from './plan.ts';

/** The document with an aliased `__typename` wherever settling must know an object's type, and that alias. */
export function withTypeNames(document: DocumentNode, plan: Plan): Plan['typed'] {
  if (plan.typed || plan.untyped.size === 0) return plan.typed;
  // Were the alias one that the operation uses, the client could choose what type its results claim to have.
  const taken = new Set<string>();
  visit(document, { Field: ({ alias, name }) => void taken.add((alias ?? name).value) });
  let key = '_chargeType';
  for (let n = 2; taken.has(key); n++) key = `_chargeType${n}`;

  const field: FieldNode = {
    kind: Kind.FIELD,
    alias: { kind: Kind.NAME, value: key },
    name: { kind: Kind.NAME, value: '__typename' },
  };
  const typed = visit(document, {
    SelectionSet: (set) =>
      plan.untyped.has(set) ? { ...set, selections: [...set.selections, field] } : undefined,
  });
  plan.typed = { document: typed, key };
  return plan.typed;
}
