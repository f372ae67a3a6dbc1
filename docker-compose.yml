# All of Slipway on one machine, to try it out; see docs/operate/deployment.md. Whoever reaches a port can steer a release, so each
# is bound to loopback.
name: slipway

x-slipway: &slipway
  build: .
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  environment:
    TEMPORAL_ADDRESS: temporal:7233
    SLIPWAY_SECRET_GATEWAY: for-practice-only

x-example: &example
  <<: *slipway
  entrypoint: [node, examples/service.mjs]
  environment: { LISTEN_HOST: 0.0.0.0 }

services:
  temporal:
    image: temporalio/temporal:1.9.1
    restart: unless-stopped
    command:
      - server
      - start-dev
      - --ip=0.0.0.0
      - --db-filename=/home/temporal/temporal.db
      - --search-attribute=SlipwayService=Keyword
      - --search-attribute=SlipwayVersion=Keyword
      - --search-attribute=SlipwayPhase=Keyword
    environment: { TEMPORAL_VERSION_CHECK_DISABLED: "1" }
    volumes: ["temporal:/home/temporal"]
    ports: ["127.0.0.1:7233:7233", "127.0.0.1:8233:8233"]
    healthcheck:
      test: [CMD, temporal, operator, cluster, health, --address, "temporal:7233"]
      interval: 2s
      retries: 30

  worker:
    <<: *slipway
    command: [worker, --metrics, "0.0.0.0:9464"]
    depends_on: { temporal: { condition: service_healthy } }
    stop_grace_period: 15s
    healthcheck:
      test: [CMD, node, -e, "fetch('http://worker:9464/ready').then(({ ok }) => process.exit(ok ? 0 : 1))"]
      interval: 5s
      retries: 12

  gateway:
    <<: *slipway
    command: [gateway, /config/gateway.yaml]
    volumes: ["./examples/compose:/config:ro", "gateway:/data"]
    ports: ["127.0.0.1:8080:8080"]
    stop_grace_period: 35s
    healthcheck:
      test: [CMD, node, -e, "fetch('http://gateway:9901/health').then(({ ok }) => process.exit(ok ? 0 : 1))"]
      interval: 5s
      retries: 12

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/config/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    volumes: ["./examples/compose:/config:ro", "./examples/prometheus:/rules:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  # v2 fails a tenth of its requests.
  v1: { <<: *example, command: ["9001", v1] }
  v2: { <<: *example, command: ["9002", v2, "10"] }
  v3: { <<: *example, command: ["9003", v3] }

  users:
    <<: *slipway
    entrypoint: [node, examples/traffic.mjs]
    command: ["http://gateway:8080"]
    depends_on: { gateway: { condition: service_healthy } }

volumes: { temporal: {}, gateway: {}, prometheus: {} }
