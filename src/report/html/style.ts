import { Markup } from '../markup.js';

// The two sides are blue and orange, which stay distinct under the common kinds of colour blindness.
export const STYLE = new Markup(`
:root {
  color-scheme: light dark;
  --page: #ffffff; --card: #f6f7f9; --ink: #1b1f24; --soft: #57606a; --rule: #d8dde3;
  --stable: #1f66c1; --candidate: #c75300; --good: #14733a; --bad: #b42318; --waiting: #8a5a00;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #12151a; --card: #1b2027; --ink: #e8ebef; --soft: #a2abb6; --rule: #343c46;
    --stable: #6cb0ff; --candidate: #ffa254; --good: #5bd287; --bad: #ff8a80; --waiting: #f0c05a;
  }
}
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 1080px; padding: 28px 20px 48px; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif; }
header { padding: 20px 24px; border-left: 6px solid var(--tone); border-radius: 6px; background: var(--card);
  overflow-wrap: anywhere; }
.good { --tone: var(--good); } .bad { --tone: var(--bad); } .waiting { --tone: var(--waiting); } .plain { --tone: var(--stable); }
h1 { margin: 0; font-size: 26px; line-height: 1.25; } h1 b { color: var(--tone); }
h2 { margin: 32px 0 10px; font-size: 18px; }
.reason { margin: 8px 0 14px; font-size: 17px; }
dl { display: flex; flex-wrap: wrap; gap: 8px 32px; margin: 0; } dt { color: var(--soft); font-size: 13px; } dd { margin: 0; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)); gap: 14px; margin-top: 20px; }
figure { margin: 0; padding: 12px 14px; border-radius: 6px; background: var(--card); break-inside: avoid; }
figcaption { font-weight: 600; overflow-wrap: anywhere; }
svg { display: block; width: 100%; } svg text { fill: var(--soft); font-size: 11px; } svg path { fill: none; }
.stable { color: var(--stable); } .candidate { color: var(--candidate); } .weight { color: var(--soft); } .evidence { color: var(--ink); }
g path { stroke: currentColor; stroke-width: 1.6; stroke-linejoin: round; } g circle { fill: currentColor; }
g .area { fill: currentColor; opacity: 0.15; stroke: none; }
.grid { stroke: var(--rule); } .shift { stroke: var(--soft); stroke-dasharray: 1 4; }
path.threshold { stroke: var(--waiting); stroke-dasharray: 6 4; } svg text.threshold { fill: var(--waiting); }
.legend, .note { margin: 6px 0 0; color: var(--soft); font-size: 13px; } .legend span { margin-right: 14px; }
.legend i { display: inline-block; width: 16px; margin-right: 6px; border-top: 3px solid; vertical-align: middle; }
pre { margin: 0; padding: 12px 14px; border-radius: 6px; background: var(--card); white-space: pre-wrap; overflow-wrap: anywhere; }
.causes { overflow-wrap: anywhere; } .causes > p { margin: 4px 0; }
article { margin: 14px 0; padding: 12px 14px; border: 1px solid var(--rule); border-radius: 6px; break-inside: avoid; }
h3 { margin: 0; font-size: 16px; } .diff { margin-top: 10px; } .diff p { margin: 0 0 3px; }
del, ins, code, .rule { font: 13px/1.5 ui-monospace, monospace; } code { display: inline-block; padding: 2px 5px; border-radius: 4px; background: var(--card); }
del, ins { display: block; padding: 3px 8px 3px 24px; text-indent: -16px; text-decoration: none; white-space: pre-wrap;
  background: color-mix(in srgb, var(--side) 11%, transparent); }
del { --side: var(--stable); } ins { --side: var(--candidate); } del::before { content: "- "; } ins::before { content: "+ "; }
mark { color: inherit; font-weight: 700; background: color-mix(in srgb, var(--side) 28%, transparent); }
details { margin-top: 10px; } summary { color: var(--stable); cursor: pointer; } .rule { margin-top: 6px; user-select: all; }
.scroll { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 6px 18px 6px 0; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top; }
th { color: var(--soft); font-size: 13px; } td.short { white-space: nowrap; } td.long { min-width: 14em; overflow-wrap: anywhere; }
tr.bad td { color: var(--bad); font-weight: 600; }
`);
