import { readCheckpoint } from './checkpoint';
import { chunksOf, Contents } from './contents';
import type { Check, PartitionContext } from './context';
import { asError, UnusableBlockError } from './errors';
import { timeSlice } from './time-slice';
import type { Change } from './types';
import type { Owner } from './upkeep';
import { NO_MODEL } from './vector-index';

interface Start {
  contents: Contents;
  /** What the contents lack. */
  pages: AsyncIterable<Change[]>;
  from: 'checkpoint' | 'source';
}

/** Builds contents that are at least as new as the source was at the call, from a checkpoint if there is a usable one. */
export async function loadContents(context: PartitionContext, owner: Owner): Promise<Omit<Start, 'pages'>> {
  const { contents, pages, from } = (await startFromCheckpoint(context, owner)) ?? startEmpty(context, owner);
  try {
    for await (const page of pages) await writeInTurns(contents, page, owner.check);
    return { contents, from };
  } catch (error) {
    await contents.dispose();
    throw error;
  }
}

function startEmpty(context: PartitionContext, { settings, source }: Owner): Start {
  const pages = source.scan();
  const contents = new Contents(context, { settings, hasGraph: false, model: NO_MODEL, chosenAtNodes: 0 });
  return { contents, pages, from: 'source' };
}

async function startFromCheckpoint(context: PartitionContext, owner: Owner): Promise<Start | undefined> {
  const { key, settings, source, check } = owner;
  try {
    return await context.packs.read(key, check, async (logIndex, frames): Promise<Start> => {
      if (logIndex > source.logIndex()) throw new UnusableBlockError('it is newer than the records');
      const pages = await source.changesSince(logIndex);
      if (!pages) throw new UnusableBlockError('the journal no longer reaches back to it');
      return { contents: await readCheckpoint(context, frames, settings, source), pages, from: 'checkpoint' };
    });
  } catch (error) {
    check();
    context.report({ type: 'checkpointDiscarded', key, reason: asError(error).message });
    // A block that is too new would pass for a good one once the log has grown past it.
    await context.packs.drop(key).catch((cause: unknown) => {
      context.report({ type: 'checkpointFailed', key, error: asError(cause) });
    });
    check();
    return undefined;
  }
}

async function writeInTurns(contents: Contents, changes: Change[], check: Check): Promise<void> {
  for (const chunk of chunksOf(changes)) {
    await timeSlice.pace();
    check();
    contents.write(chunk);
  }
}
