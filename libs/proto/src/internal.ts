export * from './generated/internal';
