FROM node:22-bookworm-slim AS build
WORKDIR /slipway
COPY . .
RUN npm ci --no-audit --no-fund && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /slipway
# Temporal's native client trusts the system's certificates, and the slim image has none. Their version is not pinned,
# because they must be the newest.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
  && ln -s /slipway/dist/src/cli/main.js /usr/local/bin/slipway \
  && install -d -o 1000 -g 1000 /data
COPY --from=build /slipway/package.json ./
COPY --from=build /slipway/node_modules ./node_modules
COPY --from=build /slipway/dist ./dist
COPY --from=build /slipway/examples ./examples
USER 1000
ENTRYPOINT ["node", "/slipway/dist/src/cli/main.js"]
