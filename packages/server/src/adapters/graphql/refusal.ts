import type { ChargeError } from '@chargepool/wire';
import { GraphQLError } from 'graphql';
import { messageOf } from '../../system/ChargeRefusedError.ts';

/** It has no `originalError`, which is how error masking tells that it is meant for the client. */
export function toGraphQLError(error: ChargeError): GraphQLError {
  return new GraphQLError(messageOf(error), { extensions: { ...error } });
}
