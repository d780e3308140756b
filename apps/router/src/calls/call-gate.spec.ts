import { LocalNetwork, silentLogger, Status } from '@nearcast/platform';
import { Registry } from 'prom-client';
import { CallGate } from './call-gate';

describe('CallGate', () => {
  it('refuses a call with a retry delay while too many bytes are in flight, and takes it afterwards', async () => {
    const gate = new CallGate({
      network: new LocalNetwork(),
      logger: silentLogger(),
      metrics: new Registry(),
    });
    const small = () => gate.run('Test.Small', 1, () => Promise.resolve('done'));
    let finish!: () => void;
    const large = gate.run('Test.Large', 2 ** 30, () => new Promise<void>((resolve) => (finish = resolve)));
    await expect(small()).rejects.toMatchObject({ code: Status.RESOURCE_EXHAUSTED, retryDelayMs: 250 });
    finish();
    await large;
    expect(await small()).toBe('done');
  });
});
