import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { type FileDescriptorProto, FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import type { Server, ServerWritableStream, UntypedServiceImplementation } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation, service as healthService } from 'grpc-health-check';
import type { Readiness } from '../operations/readiness';
import { descriptorSet, services } from '../schema';

/** How soon a health watcher hears of a change. A check is always up to date. */
const HEALTH_POLL_MS = 250;

type OpenStream = ServerWritableStream<unknown, unknown>;

/** Health, and reflection v1 and v1alpha. */
export class StandardServices {
  private readonly health = new HealthImplementation();
  private readonly streams = new Set<OpenStream>();
  private readonly poll = setInterval(() => this.publishHealth(), HEALTH_POLL_MS).unref();
  private serving: boolean | undefined;

  constructor(private readonly readiness: Readiness) {}

  addTo(server: Server): void {
    const tracking: Pick<Server, 'addService'> = {
      addService: (service, implementation) => server.addService(service, this.track(implementation)),
    };
    addReflection(tracking);
    this.health.addToServer(tracking);
  }

  /** Watchers and reflection clients keep their streams open, which would hold up a shutdown. */
  close(): void {
    clearInterval(this.poll);
    this.publishHealth();
    for (const stream of this.streams) stream.end();
  }

  private track(implementation: UntypedServiceImplementation): UntypedServiceImplementation {
    const entries = Object.entries(implementation).map(([name, handle]) => [
      name,
      (stream: OpenStream, respond: unknown): void => {
        this.publishHealth();
        if (respond === undefined) {
          this.streams.add(stream);
          stream.once('cancelled', () => this.streams.delete(stream));
        }
        (handle as (stream: OpenStream, respond: unknown) => void)(stream, respond);
      },
    ]);
    return Object.fromEntries(entries) as UntypedServiceImplementation;
  }

  private publishHealth(): void {
    const serving = this.readiness.obstacle() === undefined;
    if (serving === this.serving) return;
    this.serving = serving;
    for (const name of ['', ...services.map((service) => service.typeName)]) {
      this.health.setStatus(name, serving ? 'SERVING' : 'NOT_SERVING');
    }
  }
}

/** Indexing the descriptors is a tenth of a server's start, so stand-ins are served that do it at the first call. */
function addReflection(server: Pick<Server, 'addService'>): void {
  const implementations: UntypedServiceImplementation[] = [];
  const build = (): void => {
    const fileDescriptorProtos = [...descriptorSet.file, healthDescriptor()].map((file) =>
      Buffer.from(toBinary(FileDescriptorProtoSchema, file)),
    );
    new ReflectionService({ all: { fileDescriptorProtos } } as unknown as PackageDefinition).addToServer({
      addService: (_, implementation) => void implementations.push(implementation),
    });
  };
  let versions = 0;
  new ReflectionService({}).addToServer({
    addService(service) {
      const version = versions++;
      server.addService(service, {
        ServerReflectionInfo(stream: OpenStream) {
          if (implementations.length === 0) build();
          (implementations[version]!.ServerReflectionInfo as (stream: OpenStream) => void)(stream);
        },
      });
    },
  });
}

/** proto-loader leaves `Entry` off the names of map entries, and strict clients refuse such a file. */
function healthDescriptor(): FileDescriptorProto {
  const file = fromBinary(
    FileDescriptorProtoSchema,
    healthService.Check!.requestType.fileDescriptorProtos[0]!,
  );
  file.name = 'grpc/health/v1/health.proto';
  for (const message of file.messageType) {
    for (const entry of message.nestedType) {
      const field = message.field.find(({ typeName }) => typeName === entry.name);
      if (field === undefined || entry.options?.mapEntry !== true || entry.name.endsWith('Entry')) continue;
      field.typeName = entry.name = `${entry.name}Entry`;
    }
  }
  return file;
}
