# A spec that uses this plugin's router. Check it with: slipway validate checkout.yaml --plugin slipway-plugin-example
service: checkout
traffic:
  miniProxy:
    admin: http://127.0.0.1:9902
    backends: [http://127.0.0.1:9001, http://127.0.0.1:9002]
release:
  canary: { steps: [25, 50], hold: 5s, warmup: 2s }
  window: 2s
  drain: 2s
  bake: 5s
