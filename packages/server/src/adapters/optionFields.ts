import { ANYTHING, checkOptions, durationField, type Field, type Fields, field, oneOf } from '../validate.ts';

/** `skip: isLocal && skipAll` does what it says. */
export const CALLBACK: Field = field('a function', (value) => !value || typeof value === 'function');

/** What every adapter's `charge` takes. `createChargePolicy` checks `cost` and `note`. */
export const CHARGE_FIELDS: Fields = {
  identify: CALLBACK,
  skip: CALLBACK,
  refund: oneOf('never', 'on-error', 'on-success'),
  hold: durationField(1),
  cost: ANYTHING,
  note: ANYTHING,
};

/** `check`, for options that may be left out as `isLimited && { … }`. */
export function checkAdapterOptions(fields: Fields, options: object | false, heading: string): void {
  if (options !== false) checkOptions(fields, options, heading);
}
