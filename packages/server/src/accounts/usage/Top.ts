/** `count` is exact since the subject was last let in, and `slack` bounds what was forgotten of it before. */
interface Tally {
  count: number;
  slack: number;
}

/**
 * The largest totals among any number of subjects, in bounded room: a mergeable Space-Saving summary.
 * No total, listed or not, is off by more than `error`, which is at most the sum of all amounts over the room.
 */
export class Top {
  readonly tallies: Map<string, Tally> = new Map();
  error = 0;

  add(subject: string, amount: number): void {
    const tally = this.tallies.get(subject);
    if (tally) tally.count += amount;
    else this.tallies.set(subject, { count: amount, slack: this.error });
  }

  merge(other: Top): void {
    if (other.error > 0)
      for (const [subject, tally] of this.tallies)
        if (!other.tallies.has(subject)) tally.slack += other.error;
    for (const [subject, { count, slack }] of other.tallies) {
      const tally = this.tallies.get(subject) ?? { count: 0, slack: this.error };
      this.tallies.set(subject, { count: tally.count + count, slack: tally.slack + slack });
    }
    this.error += other.error;
  }

  /** Forgets all but `room` subjects. A refund may be heard before its charge, so size goes by distance from 0. */
  keep(room: number): void {
    if (this.tallies.size <= room) return;
    const sizeOf = ({ count, slack }: Tally) => Math.abs(count) + slack;
    const line = Float64Array.from(this.tallies.values(), sizeOf)
      .sort()
      .at(-room - 1)!;
    let ties = room;
    for (const tally of this.tallies.values()) if (sizeOf(tally) > line) ties--;
    for (const [subject, tally] of this.tallies) {
      if (sizeOf(tally) < line || (sizeOf(tally) === line && ties-- <= 0)) this.tallies.delete(subject);
    }
    this.error = Math.max(this.error, line);
  }
}
