/** One frame of `top`. */
import { formatBytes, formatPages } from '../../base/size.js';
import type { Overview, Use } from '../../control/overview.js';
import { DELETED, type Status } from '../../control/status-types.js';
import { keepStart, sideBySide, widthOf } from './fit.js';
import { headLines, labelled, swapFileLines, usageLines } from './status-view.js';
import { fittedTable } from './table.js';

/** The most directories, and the most owners, that are listed. */
const MOST_GROUPS = 5;
/** The list of files always gets this many lines; other parts are hidden first. */
const FILE_LINES = 5;
const GAP = 4;
/** Below this, the owners go under the directories, not beside them. */
const TWO_COLUMNS_WIDTH = 36;
/** A list's heading and the empty line before it. */
const LIST_OVERHEAD = 2;

export interface Sample extends Overview {
  readonly seconds: number;
}

export interface Screen {
  /** The width and the height may each be infinite. */
  readonly width: number;
  readonly height: number;
  readonly userName: (uid: number) => string;
}

function rates(now: Sample, before: Sample | undefined): string[] {
  if (!before) return ['measuring'];
  const rate = (counter: keyof Status['counters']): number =>
    (now.status.counters[counter] - before.status.counters[counter]) / (now.seconds - before.seconds);
  return [
    `out ${formatPages(rate('pageOuts'))}/s in ${Math.round(rate('swapWrites'))} writes/s`,
    `in ${formatPages(rate('pageIns'))}/s from ${Math.round(rate('swapReads'))} reads/s`,
  ];
}

function groupLines({ directories = [], owners = [] }: Sample, { width, userName }: Screen, room: number): string[] {
  const isStacked = width < TWO_COLUMNS_WIDTH;
  const count = Math.min(MOST_GROUPS, Math.floor(isStacked ? room / 2 : room) - LIST_OVERHEAD);
  if (directories.length === 0 || count < 1) return [];
  const list = <Group extends Use>(title: string, groups: Group[], name: (group: Group) => string, most: number) => {
    const rows = groups.slice(0, count).map((group) => [formatPages(group.pages), group.files, name(group)]);
    return fittedTable(['>Data', '>Files', title], rows, most, ['>Files']);
  };
  const byOwner = list('Owner', owners, ({ uid }) => userName(uid), isStacked ? width : Math.floor(width * 0.4));
  const left = isStacked ? width : width - GAP - Math.max(...byOwner.map((line) => widthOf(line)));
  const byDirectory = list('Directory', directories, ({ path }) => path, left);
  return ['', ...(isStacked ? [...byDirectory, '', ...byOwner] : sideBySide(byDirectory, byOwner, GAP))];
}

function fileLines({ caches }: Sample, width: number, count: number): string[] {
  const rows = caches
    .slice(0, Math.max(0, count))
    .map(({ id, size, residentPages, dirtyPages, swappedPages, path }) => [
      id,
      formatBytes(size),
      ...[residentPages, dirtyPages, swappedPages].map(formatPages),
      // The mark goes at the end, because long paths are shortened at the start.
      path.startsWith(`${DELETED}/`) ? `${path.slice(DELETED.length)} ${DELETED}` : path,
    ]);
  const headings = ['>Cache', '>Size', '>Resident', '>Dirty', '>Swapped', 'Path'];
  return ['', ...fittedTable(headings, rows, width, ['>Cache', '>Dirty', '>Resident', '>Swapped', '>Size'])];
}

/** A short terminal hides the swap files first, and then the directories and owners. */
export function drawFrame(now: Sample, before: Sample | undefined, screen: Screen): string[] {
  const { width, height } = screen;
  const { status } = now;
  const summary = [
    ...headLines(status, width),
    '',
    ...usageLines(status, width),
    ...labelled('Paging', rates(now, before), width),
  ];
  const room = height - summary.length - LIST_OVERHEAD - Math.min(FILE_LINES, now.caches.length);
  const groups = groupLines(now, screen, room);
  const swapFiles = ['', ...swapFileLines(status, width)];
  const above = [...summary, ...(swapFiles.length + groups.length <= room ? swapFiles : []), ...groups];
  const lines = [...above, ...fileLines(now, width, height - above.length - LIST_OVERHEAD)];
  return lines.slice(0, height).map((line) => keepStart(line, width));
}
