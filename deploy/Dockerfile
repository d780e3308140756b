# From the root of the repository:  docker build -f deploy/Dockerfile -t nearcast .

# Both need the same Node, 20.19 or later, and the same C library. The second also needs npm, g++, make and Python 3.
ARG BASE_IMAGE=node:20-bookworm-slim
ARG BUILD_IMAGE=node:20-bookworm

FROM ${BUILD_IMAGE} AS build
WORKDIR /src

# The packages and the addons take most of the time, and are kept until one of these files changes.
COPY package.json package-lock.json .npmrc ./
COPY scripts scripts
COPY libs/engine/native libs/engine/native
RUN NEARCAST_SKIP_BUILD=1 node scripts/setup.mjs

COPY . .
RUN npm run build && node deploy/assemble.mjs /app

FROM ${BASE_IMAGE}
COPY --from=build /app /app
# The program stays root's, so the server cannot change it. It writes only to volumes, which take these owners.
RUN node /app/deploy/warm-code-cache.mjs \
  && mkdir -p /usr/local/bin /data /backups \
  && ln -s /app/bin/nearcast.js /usr/local/bin/nearcast \
  && chown 10001:10001 /data /backups

# By number, or Kubernetes could not tell that it is not root.
USER 10001:10001
ENV NEARCAST_DATA=/data NEARCAST_HOST=0.0.0.0
EXPOSE 7420 7421
ENTRYPOINT ["nearcast"]
CMD ["serve"]
