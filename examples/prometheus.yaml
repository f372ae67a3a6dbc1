# yaml-language-server: $schema=../schemas/service.schema.json
# Judged on Prometheus, with a business metric, a smoke test, and Slack.
service: checkout
traffic:
  gateway: { admin: [http://127.0.0.1:9901], route: checkout }
metrics:
  prometheus: { url: http://127.0.0.1:9090 }
  custom:
    - name: conversion # may fall 10% at most
      query: >
        sum(increase(orders_total{version="{{version}}"}[{{window}}]))
        / sum(increase(visits_total{version="{{version}}"}[{{window}}]))
      stableQuery: >
        sum(increase(orders_total{version!="{{candidateVersion}}"}[{{window}}]))
        / sum(increase(visits_total{version!="{{candidateVersion}}"}[{{window}}]))
      better: higher
      maxChange: 10%
release:
  gate:
    limits: { p99: 800ms }
  webhooks:
    - { name: smoke-tests, when: start, url: http://127.0.0.1:7000/smoke, timeout: 2m }
notify:
  - slack: { url: { secret: SLACK_URL } }
