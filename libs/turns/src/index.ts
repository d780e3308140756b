export { lowerBackgroundThreads } from './threads';
export { giveWay, inBulkTurn, isContended, isOverloaded, noteOverload, withPriority } from './turns';
export { anonymousBytes, systemMemoryBytes } from './memory';
