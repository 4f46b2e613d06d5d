# docker compose up --build
#
# The dashboard and the API are then at http://127.0.0.1:8000. In a container, 127.0.0.1 is the container itself, so a
# job can't use that address for an oracle. Give the oracle a queue, as in "queue": "disc" for the example's, or one of
# the addresses http://oracle:9000/disc and http://host.docker.internal:PORT.
name: cutplane

x-cutplane: &cutplane
  build:
    context: .
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped

x-settings: &settings
  CUTPLANE_REDIS_URL: redis://redis:6379
  # Jobs may call these two private hosts and no other, which keeps them away from Redis.
  CUTPLANE_ALLOW_PRIVATE_ORACLES: "false"
  CUTPLANE_ALLOWED_ORACLES: oracle,host.docker.internal

services:
  redis:
    image: redis:7.4-alpine
    command: [redis-server, --port, "6379", --dir, /data, --appendonly, "yes", --appendfsync, always,
              --maxmemory-policy, noeviction]
    volumes:
      - redis-data:/data
    healthcheck:
      test: [CMD, redis-cli, -p, "6379", ping]
      interval: 2s
      retries: 30
    restart: unless-stopped

  api:
    <<: *cutplane
    command: [serve, --workers, "0"]
    environment:
      <<: *settings
      # Set CUTPLANE_API_KEYS before you publish the port beyond loopback.
      CUTPLANE_API_KEYS: ${CUTPLANE_API_KEYS:-}
      CUTPLANE_ALLOW_ANONYMOUS: "true"
      # The name by which other containers, such as the taker, reach it.
      CUTPLANE_ALLOWED_HOSTS: api
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      redis:
        condition: service_healthy

  worker:
    <<: *cutplane
    command: [worker, --workers, "2"]
    environment:
      <<: *settings
      # On SIGTERM, calls in flight have this long to be answered. Keep stop_grace_period 10 s or more above it.
      CUTPLANE_DRAIN_SECONDS: "20"
    extra_hosts:
      - host.docker.internal:host-gateway
    # A worker listens on no port; its command restarts worker processes that die.
    healthcheck:
      disable: true
    stop_grace_period: 35s
    depends_on:
      redis:
        condition: service_healthy

  oracle:
    <<: *cutplane
    command: [oracle, serve, "cutplane.examples.disc:disc", --host, 0.0.0.0, --port, "9000"]
    ports:
      - 127.0.0.1:9000:9000
    healthcheck:
      test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9000); c.request('GET', '/disc'); raise SystemExit(c.getresponse().status != 200)"]

  # The same oracle again, fetching its calls from a queue.
  taker:
    <<: *cutplane
    command: [oracle, work, "cutplane.examples.disc:disc", --queue, disc]
    environment:
      CUTPLANE_URL: http://api:8000
      # With CUTPLANE_API_KEYS, set this to the key that submits the example: each key's name has its own queues.
      CUTPLANE_API_KEY: ${CUTPLANE_API_KEY:-}
    healthcheck:
      disable: true
    depends_on:
      api:
        condition: service_healthy

volumes:
  redis-data:
