export { Authority, type Issued, mountSecret } from './authority';
export { FaultyProxy } from './proxy';
