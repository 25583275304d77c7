import { run } from './run.mjs';

const NAMES = ['nextjs', 'yoga', 'llm', 'login'];
const [name] = process.argv.slice(2);
if (!NAMES.includes(name)) {
  console.error(`Usage: npm run example -- <${NAMES.join(' | ')}>`);
  process.exit(1);
}
run('node', ['scripts/setup.mjs']);
if (name === 'nextjs') run('npm', ['run', 'dev', '-w', 'examples/nextjs']);
else run('npx', ['--no', '--', 'tsx', `examples/${name}.ts`]);
