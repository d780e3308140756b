export { Authority, type Issued, mountSecret } from './authority';
