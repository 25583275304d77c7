export default {
  test: {
    include: ['compat/*.test.ts'],
    env: { UPSTASH_DISABLE_TELEMETRY: '1' },
    testTimeout: 240_000,
    expect: { requireAssertions: true, poll: { timeout: 15_000, interval: 20 } },
  },
};
