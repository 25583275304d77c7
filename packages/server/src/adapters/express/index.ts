export { charge } from './charge.ts';
