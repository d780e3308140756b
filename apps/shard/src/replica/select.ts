import type { Call } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import type { SelectRequest, SelectResponse } from '@nearcast/proto/internal';
import { type Fragment, FragmentRun } from '@nearcast/query';
import { Pace } from '../rules/pace';
import { scroll } from './listings';
import type { Replica } from './replica';
import { ReplySize } from './reply-size';

/** A page ends early once its result is this large. */
const RESULT_BYTES = 2 << 20;

/** The filter is the engine's, as in a scroll. The fragment then tests, projects and aggregates what has passed. */
export async function select(
  replica: Replica,
  request: SelectRequest,
  call: Call,
  reply = new ReplySize(),
): Promise<SelectResponse> {
  const { target, eventual, filter, after, limit } = request;
  let bytes = 0;
  const run = new FragmentRun(JSON.parse(request.fragment) as Fragment, (more) => (bytes += more));
  const page = await scroll(
    replica,
    { target, eventual, filter, after, afterKey: NO_BYTES, limit, ...run.contents },
    call,
  );
  const pace = new Pace(replica.machine.clock.node);
  let passed = 0;
  while (passed < page.points.length && bytes < RESULT_BYTES) {
    run.add(page.points[passed++]!);
    if (!pace.isSpent) continue;
    await pace.rest();
    call.throwIfDone();
  }
  const entries = JSON.stringify(run.entries());
  reply.set(entries.length);
  const isLast = passed === page.points.length && !page.more;
  return { entries, passed, next: isLast ? '' : page.points[passed - 1]!.id };
}
