# For .gitlab-ci.yml. Set CANDIDATE, TEMPORAL_ADDRESS and any other of Temporal's variables in the project's settings.
# Make them protected, or a job on any branch can use them.
release:
  stage: deploy
  image: { name: "registry.example/slipway:0.8.0", entrypoint: [""] } # yours, built from the Dockerfile
  rules: [{ if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH }]
  resource_group: checkout
  timeout: 2h
  # A job that reaches its own timeout runs no after_script.
  variables: { RUNNER_SCRIPT_TIMEOUT: 110m }
  script:
    - slipway release slipway.yaml "$CI_COMMIT_SHORT_SHA" --candidate="$CANDIDATE" --report report.html --report report.xml
  # GitLab 17.1 and later run this for a cancelled job too.
  after_script:
    - |
      if [ "$CI_JOB_STATUS" = canceled ] || [ "$CI_JOB_STATUS" = timedout ]; then
        slipway rollback checkout --release="$CI_COMMIT_SHORT_SHA" --reason "the job is $CI_JOB_STATUS"
      fi
  artifacts:
    when: always
    paths: [report.html]
    reports: { junit: report.xml }
