import { GraphQLError } from 'graphql';

/** Bounds on what is priced at all. Past one, the answer is OPERATION_TOO_COMPLEX. */
export interface ComplexityLimits {
  /** Fields written in the operation and its fragments; also free fields, with fragments spread out. Default 5,000. */
  maxFields: number;
  /** Levels of fields. Default 100; at most 500. */
  maxDepth: number;
  /** Selections and argument values looked at while pricing, over all possible types. Default 200,000. */
  maxWork: number;
}

/** Coercing an input recurses at each level, here and in the executor. */
export const MAX_INPUT_DEPTH = 500;

const EXCESSES = {
  maxFields: 'fields',
  maxDepth: 'levels',
  maxWork: 'steps of pricing work',
  inputDepth: 'levels in an input',
  introspection: 'characters of introspection',
};

export function tooComplex(limit: keyof typeof EXCESSES, max: number): GraphQLError {
  return new GraphQLError(`The operation is too complex: more than ${max} ${EXCESSES[limit]}.`, {
    extensions: { code: 'OPERATION_TOO_COMPLEX', limit, max },
  });
}
