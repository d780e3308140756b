export * from './generated/muopdb';
