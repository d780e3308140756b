export type { CellMap, Probe } from './cell-map';
export { splitRecall } from './recall-budget';
export { evenSlotMap, SLOT_COUNT, slotOf } from './slots';
