export { webhook as POST } from '../../../server/payments';
