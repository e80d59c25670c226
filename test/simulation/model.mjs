// What the filesystem should hold, in the plainest structures that can say it.
export const PAGE = 4096;
export const pageOf = (offset) => Math.floor(offset / PAGE);
export const pagesFor = (bytes) => Math.ceil(bytes / PAGE);

export function* pagesIn(offset, length) {
  for (let page = pageOf(offset); length > 0 && page < pagesFor(offset + length); page++) yield page;
}

export class ModelFile {
  size = 0;
  pages = new Map();
  promised = new Set();
  /** Pages whose slot was harmed. They may give EIO, but never other bytes. */
  suspect = new Set();
  links = 0;
  opens = 0;
  references = 0;

  constructor(ino) {
    this.ino = ino;
  }

  get isAlive() {
    return this.links + this.opens + this.references > 0;
  }

  reserved(overcommit) {
    if (overcommit) return this.pages.size + this.promised.size;
    return Math.max(pagesFor(this.size), ...[...this.promised].map((page) => page + 1));
  }

  /** The pages that covering the range would add to the reservation. */
  needed(offset, length, overcommit) {
    if (!overcommit) return Math.max(0, pagesFor(offset + length) - this.reserved(false));
    return [...pagesIn(offset, length)].filter((page) => !this.pages.has(page) && !this.promised.has(page)).length;
  }

  isSuspect(offset, length) {
    return [...this.suspect].some((page) => page >= pageOf(offset) && page < pagesFor(offset + length));
  }

  read(offset, length) {
    const bytes = Buffer.alloc(Math.max(0, Math.min(length, this.size - offset)));
    for (const page of pagesIn(offset, bytes.length)) {
      const start = page * PAGE - offset;
      this.pages.get(page)?.copy(bytes, Math.max(0, start), Math.max(0, -start));
    }
    return bytes;
  }

  write(offset, bytes) {
    for (const page of pagesIn(offset, bytes.length)) {
      const start = page * PAGE - offset;
      if (!this.pages.has(page)) this.pages.set(page, Buffer.alloc(PAGE));
      bytes.copy(this.pages.get(page), Math.max(0, -start), Math.max(0, start));
      this.promised.delete(page);
      this.suspect.delete(page);
      this.size = Math.max(this.size, offset + bytes.length);
    }
  }

  punch(offset, end) {
    for (const page of [...this.pages.keys(), ...this.promised]) {
      const [from, to] = [Math.max(offset - page * PAGE, 0), Math.min(end - page * PAGE, PAGE)];
      if (to - from === PAGE) for (const set of [this.pages, this.promised, this.suspect]) set.delete(page);
      else if (to > from) this.pages.get(page)?.fill(0, from, to);
    }
  }

  truncate(size) {
    if (size <= this.size) this.punch(size, Number.POSITIVE_INFINITY);
    this.size = size;
  }

  allocate(offset, length, keepSize) {
    for (const page of pagesIn(offset, length)) if (!this.pages.has(page)) this.promised.add(page);
    if (!keepSize) this.size = Math.max(this.size, offset + length);
  }
}

export class ModelDirectory {
  entries = new Map();

  constructor(ino) {
    this.ino = ino;
  }

  /** This directory and all below it. */
  subtree() {
    return [this, ...[...this.entries.values()].flatMap((node) => node.subtree?.() ?? [])];
  }
}
