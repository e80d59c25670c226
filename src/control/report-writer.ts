import { formatBytes } from '../base/size.js';

const MAX_REPORT_BYTES = 64 << 20;

const CHUNK_CHARACTERS = 1 << 16;
const FULL = Symbol('the report is full');

type Cell = string | number;

/** Collects a report's lines outside the heap, and ends the rendering when the report reaches its size limit. */
export class ReportWriter {
  private readonly chunks: Buffer[] = [];
  private pending = '';
  private byteCount = 0;
  private widths: number[] = [];

  private constructor(private readonly limitBytes: number) {}

  static render(author: (report: ReportWriter) => void, limitBytes: number = MAX_REPORT_BYTES): Buffer {
    const lastLine = `# cut: this report is longer than ${formatBytes(limitBytes)}\n`;
    const report = new ReportWriter(limitBytes - lastLine.length);
    try {
      author(report);
    } catch (error) {
      if (error !== FULL) throw error;
      report.pending += lastLine;
    }
    return Buffer.concat([...report.chunks, Buffer.from(report.pending)]);
  }

  line(text: string = ''): void {
    this.byteCount += Buffer.byteLength(text) + 1;
    if (this.byteCount > this.limitBytes) throw FULL;
    this.pending += `${text}\n`;
    if (this.pending.length < CHUNK_CHARACTERS) return;
    this.chunks.push(Buffer.from(this.pending));
    this.pending = '';
  }

  /** Starts a table. Each column is named with the width that its cells are padded to. */
  header(columns: Record<string, number>): void {
    this.widths = Object.entries(columns).map(([name, width]) => Math.max(width, name.length));
    this.row(...Object.keys(columns));
  }

  row(...cells: Cell[]): void {
    const last = cells.length - 1;
    this.line(cells.map((cell, column) => (column === last ? cell : `${cell}`.padEnd(this.widths[column]))).join(' '));
  }
}
