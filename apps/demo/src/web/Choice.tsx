import { type ReactNode, useId } from 'react';

interface Props<Value extends string> {
  legend: string;
  options: Record<Value, string>;
  value: Value;
  onChange(value: NoInfer<Value>): void;
}

/** Radio buttons that look like a switch. */
export function Choice<Value extends string>({ legend, options, value, onChange }: Props<Value>): ReactNode {
  const name = useId();
  return (
    <fieldset className="choice" aria-label={legend}>
      {(Object.keys(options) as Value[]).map((option) => (
        <label key={option}>
          <input type="radio" name={name} checked={option === value} onChange={() => onChange(option)} />
          {options[option]}
        </label>
      ))}
    </fieldset>
  );
}
