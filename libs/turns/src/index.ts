export { lowerBackgroundThreads } from './threads';
export { giveWay, inBulkTurn, isContended, withPriority } from './turns';
export { anonymousBytes, systemMemoryBytes } from './memory';
