# yaml-language-server: $schema=../schemas/service.schema.json
# Short times, for trying Slipway out. Leave `release` out to get defaults that suit production.
service: checkout
traffic:
  gateway: { admin: [http://127.0.0.1:9901], route: checkout }
release:
  canary: { steps: [10, 25, 50], hold: 5s, warmup: 2s }
  window: 2s
  timeout: 2m
  bake: 5s
