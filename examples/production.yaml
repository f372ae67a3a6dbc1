# yaml-language-server: $schema=../schemas/service.schema.json
# Two gateway replicas, growing steps, and a person's approval before 100%.
service: checkout
traffic:
  gateway:
    admin: [http://gateway-0.internal:9901, http://gateway-1.internal:9901]
    route: checkout
    token: { secret: GATEWAY } # the worker reads SLIPWAY_SECRET_GATEWAY
release:
  canary:
    steps: { start: 2, factor: 2.5, max: 50 }
    hold: 5m
  readiness: { path: /health, timeout: 2m }
  onInconclusive: pause
  approval: promotion
  bake: 15m
