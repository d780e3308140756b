import { randomUUID } from 'node:crypto';
import { GenericContainer, getContainerRuntimeClient } from 'testcontainers';
import { releaseLater, ROOT } from '../testing';

/** The engine's own API, for what testcontainers has no word for. */
export async function engine() {
  try {
    return (await getContainerRuntimeClient()).container.dockerode;
  } catch (cause) {
    throw new Error(
      'NO CONTAINER TEST HAS RUN, because no Docker engine answers. Start one, or as root on Linux run ' +
        '`.ci/with-engine npm run test:containers`',
      { cause },
    );
  }
}

/** Builds deploy/Dockerfile, on BASE_IMAGE and BUILD_IMAGE if those variables are set. */
export async function buildImage(): Promise<string> {
  const docker = await engine();
  // testcontainers takes a build to have worked if its name exists, so the name is new.
  const name = `nearcast-test:${randomUUID()}`;
  const given = ['BASE_IMAGE', 'BUILD_IMAGE'].filter((variable) => process.env[variable]);
  try {
    await GenericContainer.fromDockerfile(ROOT, 'deploy/Dockerfile')
      .withBuildArgs(Object.fromEntries(given.map((variable) => [variable, process.env[variable]!])))
      .build(name);
  } catch (cause) {
    throw new Error('the image was not built. DEBUG=testcontainers:build shows the steps', { cause });
  }
  // Its layers stay, for the next build.
  releaseLater({ release: () => docker.getImage(name).remove({ noprune: true }) });
  return name;
}
