type OfCarrier<T> = T extends { data?: { charge?: infer Refusal } | null | undefined }
  ? IdsIn<Extract<Refusal, { poolId: string }>>
  : string;

type IdsIn<Refusal extends { poolId: string }> = [Refusal] extends [never] ? string : Refusal['poolId'];

/**
 * The pool ids of a charge system, a tRPC router or a tRPC client error; a union of ids stands for itself.
 *
 * @example
 * import type { AppRouter } from '../server/router';
 * type PoolId = PoolIdOf<AppRouter>; // 'ai' | 'budget'
 */
export type PoolIdOf<Source> = [Source] extends [string]
  ? Source
  : [Source] extends [{ getAllChargeStates: () => Promise<{ id: infer Id extends string }[]> }]
    ? Id
    : [Source] extends [{ _def: { _config: { $types: { errorShape: infer Shape } } } }]
      ? OfCarrier<Shape>
      : [NonNullable<Source>] extends [never]
        ? string
        : OfCarrier<NonNullable<Source>>;
