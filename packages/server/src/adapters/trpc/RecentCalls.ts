import type { RunningCharge } from '../RunningCharge.ts';

/** What tRPC's error formatter is told of a call. */
export interface Failure {
  error: { code: string; message: string };
  ctx?: unknown;
  path?: string | undefined;
  input?: unknown;
}

interface Recent {
  readonly ctx: object;
  readonly path: string;
  readonly input: unknown;
  /** The same for all the charges of one call. */
  readonly identity: object;
  readonly work: RunningCharge;
  readonly drop: (() => void) | undefined;
}

const MAX_CALLS = 1000;
const KEEP_MS = 10_000;

/**
 * Two failures happen above the middleware, where only the error formatter hears of them: an `.output()` that comes
 * before the charge, and a stream on a link that cannot carry one. The formatter is not told which call it was, so it
 * takes the latest with the same context, path and input. Any such call has the same payer and the same price.
 */
export class RecentCalls {
  #calls: Recent[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;

  add(call: Recent): void {
    if (this.#calls.push(call) > 2 * MAX_CALLS) this.#calls = this.#calls.slice(-MAX_CALLS);
    if (this.#timer === undefined) this.#forgetLater();
  }

  hear({ error, ctx, path, input }: Failure): void {
    const unreadable = error.code === 'UNSUPPORTED_MEDIA_TYPE';
    if (!unreadable && error.message !== 'Output validation failed') return;
    const fields = Object.entries(ctx ?? {});
    const alike = this.#calls.filter(
      (call) =>
        (path === undefined
          ? unreadable
          : call.path === path && (input === undefined || call.input === input)) &&
        (!unreadable || call.drop) &&
        // Middleware copies the context, but keeps its values.
        fields.every(([name, value]) => (call.ctx as Record<string, unknown>)[name] === value),
    );
    const exact = alike.filter((call) => call.ctx === ctx);
    const latest = (exact.length > 0 ? exact : alike).at(-1);
    if (latest === undefined) return;
    const charges = this.#calls.filter(({ identity }) => identity === latest.identity);
    this.#calls = this.#calls.filter(({ identity }) => identity !== latest.identity);
    for (const { work, drop } of charges) {
      if (!unreadable) work.failLate();
      drop?.();
    }
  }

  #forgetLater(): void {
    const old = new Set(this.#calls);
    this.#timer = setTimeout(() => {
      this.#calls = this.#calls.filter((call) => !old.has(call));
      this.#timer = undefined;
      if (this.#calls.length > 0) this.#forgetLater();
    }, KEEP_MS);
    this.#timer.unref?.();
  }
}
