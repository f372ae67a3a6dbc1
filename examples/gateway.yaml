# yaml-language-server: $schema=../schemas/gateway.schema.json
listen: 127.0.0.1:8080
admin: 127.0.0.1:9901
state: .slipway/gateway.json
routes:
  - name: checkout
    match: { pathPrefix: / }
    upstream: [http://127.0.0.1:9001]
