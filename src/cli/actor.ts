import { hostname, userInfo } from 'node:os';

/** Names the CI job's actor, or else the local user. The name is a claim for the audit trail, not proof. */
export function currentActor(): string {
  const { GITHUB_ACTOR, GITLAB_USER_LOGIN } = process.env;
  if (GITHUB_ACTOR) return `${GITHUB_ACTOR} (GitHub Actions)`;
  if (GITLAB_USER_LOGIN) return `${GITLAB_USER_LOGIN} (GitLab CI)`;
  try {
    return `${userInfo().username}@${hostname()}`;
  } catch {
    // A container may run as a user id that has no name.
    return hostname();
  }
}
