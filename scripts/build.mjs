import { run } from './run.mjs';

run('node', ['scripts/manifests.mjs']);
run('npx', ['--no', '--', 'turbo', 'run', 'build', ...process.argv.slice(2)]);
