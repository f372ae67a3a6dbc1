# yaml-language-server: $schema=../schemas/gateway.schema.json
listen: 0.0.0.0:8080
admin: 0.0.0.0:9901
token: { secret: GATEWAY } # from SLIPWAY_SECRET_GATEWAY
state: { secret: REDIS_URL } # shared by the replicas
routes:
  - name: checkout
    match: { host: shop.example.com, pathPrefix: /checkout }
    upstream: [http://checkout-blue-0.internal:3000, http://checkout-blue-1.internal:3000]
    timeout: 20s
