import { resolve } from 'node:path';
import { parseLocation } from './location';

describe('parseLocation', () => {
  it.each([
    ['s3://bucket', ''],
    ['s3://bucket/', ''],
    ['S3://bucket/a//b c/', 'a/b c/'],
  ])('reads %s', (text, prefix) => {
    expect(parseLocation(text)).toMatchObject({ kind: 's3', bucket: 'bucket', prefix });
  });

  it.each(['backups', './s3:/x', '/var/backups/', 'a:b'])('takes %s for a folder', (text) => {
    expect(parseLocation(text)).toEqual({ kind: 'folder', text: resolve(text) });
  });

  it.each(['', 's3://', 's3:/bucket', 's3:bucket', ' s3://bucket', 's3://bucket/../x', 'gs://bucket'])(
    'refuses "%s"',
    (text) => expect(() => parseLocation(text)).toThrow('must be a folder or s3://bucket/prefix'),
  );

  it('keeps a password out of its error', () => {
    expect(() => parseLocation('s3://id:pass/word@bucket')).toThrow('"s3://***@bucket"');
  });
});
