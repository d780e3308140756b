# A replicated cluster on one machine: 3 coordinators, 3 shard nodes and 2 routers.
#
#   export NEARCAST_ADMIN_KEY=$(openssl rand -hex 24) NEARCAST_CLUSTER_TOKEN=$(openssl rand -hex 24)
#   docker build -f deploy/Dockerfile -t nearcast .
#   docker compose -f deploy/compose.yaml -p nearcast up --wait

x-settings: &settings
  NEARCAST_JOIN: coordinator-0:7440,coordinator-1:7440,coordinator-2:7440
  NEARCAST_CLUSTER_TOKEN: ${NEARCAST_CLUSTER_TOKEN:?set it to a random secret}

x-process: &process
  image: ${NEARCAST_IMAGE:-nearcast}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  stop_grace_period: 2m

x-readiness: &readiness
  test:
    - CMD
    - node
    - --eval
    - http.get('http://127.0.0.1:' + process.env.NEARCAST_HTTP_PORT + '/readyz', (reply) => process.exit(+(reply.statusCode !== 200)))
  interval: 10s
  timeout: 10s
  start_period: 10m

x-coordinator: &coordinator
  <<: *process
  healthcheck: *readiness
  mem_limit: 1g
  environment:
    <<: *settings
    NEARCAST_HTTP_PORT: 7441
    NEARCAST_NODES: 3
    NEARCAST_SHARDS: 6
    NEARCAST_REPLICAS: 3
    # Whichever coordinator leads must find the same backups.
    NEARCAST_BACKUPS: /backups

x-shard: &shard
  <<: *process
  healthcheck: *readiness
  # Half of it is the budget for indexes.
  mem_limit: ${NEARCAST_SHARD_MEMORY:-2g}
  environment:
    <<: *settings
    NEARCAST_HTTP_PORT: 7431

x-router: &router
  <<: *process
  healthcheck: *readiness
  mem_limit: 1g
  environment:
    <<: *settings
    NEARCAST_HTTP_PORT: 7421
    NEARCAST_SHARD_NODES: shard-0:7430,shard-1:7430,shard-2:7430
    NEARCAST_ADMIN_KEY: ${NEARCAST_ADMIN_KEY:?set it to a random secret}

services:
  coordinator-0:
    <<: *coordinator
    command: coordinator --name coordinator-0 --advertise coordinator-0
    volumes: ['coordinator-0:/data', 'backups:/backups']
  coordinator-1:
    <<: *coordinator
    command: coordinator --name coordinator-1 --advertise coordinator-1
    volumes: ['coordinator-1:/data', 'backups:/backups']
  coordinator-2:
    <<: *coordinator
    command: coordinator --name coordinator-2 --advertise coordinator-2
    volumes: ['coordinator-2:/data', 'backups:/backups']
  shard-0:
    <<: *shard
    command: shard --name shard-0 --advertise shard-0
    volumes: ['shard-0:/data']
  shard-1:
    <<: *shard
    command: shard --name shard-1 --advertise shard-1
    volumes: ['shard-1:/data']
  shard-2:
    <<: *shard
    command: shard --name shard-2 --advertise shard-2
    volumes: ['shard-2:/data']
  router-0:
    <<: *router
    command: router --name router-0
    ports: ['127.0.0.1:7420:7420', '127.0.0.1:7421:7421']
  router-1:
    <<: *router
    command: router --name router-1
    ports: ['127.0.0.1:7422:7420', '127.0.0.1:7423:7421']

volumes:
  coordinator-0:
  coordinator-1:
  coordinator-2:
  shard-0:
  shard-1:
  shard-2:
  backups:
