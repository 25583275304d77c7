export default {
  oxc: { jsx: { runtime: 'automatic' } },
  test: { provide: { reactMajor: '18' }, testTimeout: 60_000 },
};
