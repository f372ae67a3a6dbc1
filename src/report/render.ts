import type { ReleaseReport } from '../release/status.js';
import { renderHtml } from './html/page.js';
import { renderJunit } from './junit.js';
import { renderMarkdown } from './markdown-report.js';
import type { ReportModel } from './model.js';
import { releaseReportModel } from './release.js';

const RENDERERS = {
  html: renderHtml,
  md: renderMarkdown,
  json: (_: ReportModel, data: object): string => `${JSON.stringify(data, null, 2)}\n`,
  xml: renderJunit,
};

/** A format is named by its file extension. `xml` is JUnit. */
export type ReportFormat = keyof typeof RENDERERS;
export const REPORT_FORMATS = Object.keys(RENDERERS) as ReportFormat[];

/** Renders a report. `data` is what the model was made from, which the JSON format writes as it is. */
export const renderReportModel = (model: ReportModel, data: object, format: ReportFormat): string =>
  RENDERERS[format](model, data);

/** Renders a release's report as HTML, Markdown, JSON or JUnit XML. */
export const renderReport = (report: ReleaseReport, format: ReportFormat): string =>
  renderReportModel(releaseReportModel(report), report, format);
