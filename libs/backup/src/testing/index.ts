export { describeArchiveContract } from './contract';
export { collect, digests, failureOf, noise, store } from './samples';
