export interface Sample {
  perSecond: number;
  /** Milliseconds; NaN where latency was not sampled. */
  p99: number;
  /** Microseconds of the server's CPU time for each request, where there is a server. */
  cpu?: number;
}

export type Contender = () => Promise<Sample>;

const ROUNDS = 15;

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1]!;
}

/** Runs the contenders in turn, starting with another each round. The first round warms up and is dropped. */
export async function takeTurns<Name extends string>(
  contenders: Record<Name, Contender>,
  rounds = ROUNDS,
): Promise<Record<Name, Sample[]>> {
  const names = Object.keys(contenders) as Name[];
  const samples = Object.fromEntries(names.map((name) => [name, [] as Sample[]])) as Record<Name, Sample[]>;
  for (let round = 0; round <= rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const name = names[(round + turn) % names.length]!;
      const sample = await contenders[name]();
      if (round > 0) samples[name].push(sample);
    }
  }
  return samples;
}

export function rate(samples: Sample[]): number {
  return median(samples.map(({ perSecond }) => perSecond));
}

/** The median of the rounds' ratios. */
export function ratio(ours: Sample[], theirs: Sample[], of: keyof Sample = 'perSecond'): number {
  return median(ours.map((sample, round) => sample[of]! / theirs[round]![of]!));
}

export function printSamples(title: string, samples: Record<string, Sample[]>): void {
  console.log(`\n${title}`);
  for (const [name, own] of Object.entries(samples)) {
    const p99 = median(own.map((sample) => sample.p99));
    const cpu = median(own.map((sample) => sample.cpu ?? 0));
    console.log(
      `  ${name.padEnd(44)}${Math.round(rate(own)).toLocaleString('en').padStart(11)}/s${p99 ? `  p99 ${p99.toFixed(3)} ms` : ''}${cpu ? `  CPU ${Math.round(cpu)} µs` : ''}`,
    );
  }
}

export function printFigure(what: string, figure: number): void {
  console.log(`  ${what}: ${Number(figure.toPrecision(3))}`);
}

/** Makes `count` calls, `inFlight` at a time, and throws unless every result passes `check`. */
export async function closedLoop<Result>(
  { count, inFlight }: { count: number; inFlight: number },
  call: (index: number, worker: number) => Promise<Result>,
  check: (result: Result) => boolean,
): Promise<Sample> {
  const latencies: number[] = [];
  let next = 0;
  async function work(worker: number): Promise<void> {
    while (next < count) {
      const index = next++;
      // Reading the clock twice costs about as much as a charge in memory, so one call in 17 is timed.
      const startedAt = index % 17 === 0 ? performance.now() : 0;
      const result = await call(index, worker);
      if (startedAt > 0) latencies.push(performance.now() - startedAt);
      if (!check(result)) throw new Error(`Wrong result: ${JSON.stringify(result)}`);
    }
  }
  const start = performance.now();
  await Promise.all(Array.from({ length: inFlight }, (_, worker) => work(worker)));
  const perSecond = (count * 1000) / (performance.now() - start);
  return { perSecond, p99: latencies.sort((a, b) => a - b)[Math.floor(latencies.length * 0.99)]! };
}
