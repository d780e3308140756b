import { Switchboard } from './switchboard';

const switchboard: any = new Switchboard();

process.on('message', ({ id, method, args }: any) => {
  void Promise.resolve(switchboard[method](...args)).then((result) => process.send!({ id, result }));
});
process.on('disconnect', () => process.exit());
