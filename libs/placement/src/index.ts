export { CellIndex } from './cell-index';
export type { CellMap, Probe } from './cell-map';
export { hasDrifted } from './drift';
export { TrainingCancelledError } from './pacer';
export { splitRecall } from './recall-budget';
export { evenSlotMap, SLOT_COUNT, slotOf } from './slots';
export { trainCells, type TrainingInput } from './train-cells';
export { PROBE_NEIGHBOURS, trainingNeeds } from './training-needs';
