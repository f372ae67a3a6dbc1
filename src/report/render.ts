import type { ReleaseReport } from '../release/status.js';
import { renderHtml } from './html/page.js';
import { renderJunit } from './junit.js';
import { renderMarkdown } from './markdown-report.js';

const RENDERERS = {
  html: renderHtml,
  md: renderMarkdown,
  json: (report: ReleaseReport): string => `${JSON.stringify(report, null, 2)}\n`,
  xml: renderJunit,
};

/** Named as their files end. `xml` is JUnit. */
export type ReportFormat = keyof typeof RENDERERS;
export const REPORT_FORMATS = Object.keys(RENDERERS) as ReportFormat[];

export const renderReport = (report: ReleaseReport, format: ReportFormat): string => RENDERERS[format](report);
