export { chat as POST } from '../../../server/charges';
