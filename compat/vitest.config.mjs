export default {
  test: { include: ['compat/*.test.ts'], testTimeout: 240_000, expect: { requireAssertions: true } },
};
