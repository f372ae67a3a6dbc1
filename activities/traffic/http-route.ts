import { gatewayApiRouter, type HeaderMatches, type Rule } from './gateway-api.js';

interface Match extends HeaderMatches {
  path?: { type?: string; value?: string };
  method?: string;
}

const pathsOf = (rules: Rule<Match>[]): string[] =>
  rules.flatMap(({ matches = [] }) => matches.map(({ path }) => `${path?.type} ${path?.value}`));

export const httpRoute = gatewayApiRouter<'httpRoute', Match>({
  key: 'httpRoute',
  kind: 'HTTPRoute',
  copiedBy: (match, { methods }) =>
    methods.filter((method) => (match.method ?? method) === method).map((method) => ({ ...match, method })),
  featuresFor: ({ percent }) => [
    'HTTPRouteRequestMirror',
    'HTTPRouteMethodMatching',
    ...(percent < 100 ? ['HTTPRouteRequestPercentageMirror'] : []),
  ],
  // Among the rules for one path the narrowest wins, so an added rule could take requests from a rule that is not ours.
  problemWith(_, ours, others) {
    const shared = pathsOf(others).find((path) => pathsOf(ours).includes(path));
    return shared && `has another rule for ${shared}, whose requests a rule for copies or targeted users could take`;
  },
});
