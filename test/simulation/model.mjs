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
  preallocated = new Set();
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
    if (overcommit) return this.pages.size + this.preallocated.size;
    return Math.max(pagesFor(this.size), ...[...this.preallocated].map((page) => page + 1));
  }

  /** The pages that covering the range would add to the reservation. */
  needed(offset, length, overcommit) {
    if (!overcommit) return Math.max(0, pagesFor(offset + length) - this.reserved(false));
    return [...pagesIn(offset, length)].filter((page) => !this.pages.has(page) && !this.preallocated.has(page)).length;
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
      this.preallocated.delete(page);
      this.suspect.delete(page);
      this.size = Math.max(this.size, offset + bytes.length);
    }
  }

  /** Holes stay holes, and a page that may be damaged stays so. */
  copyFrom(source, from, to, length) {
    for (let done = 0; done < length; ) {
      const isData = source.pages.has(pageOf(from + done));
      let end = (pageOf(from + done) + 1) * PAGE - from;
      while (end < length && source.pages.has(pageOf(from + end)) === isData) end += PAGE;
      const count = Math.min(end, length) - done;
      const suspect = [...pagesIn(from + done, count)].filter((page) => source.suspect.has(page));
      const preallocated = new Set(this.preallocated);
      if (isData) {
        this.write(to + done, source.read(from + done, count));
      } else {
        this.punch(to + done, to + done + count);
        this.preallocated = preallocated;
      }
      if ((to - from) % PAGE === 0) for (const page of suspect) this.suspect.add(page + (to - from) / PAGE);
      done += count;
    }
    if (length > 0) this.size = Math.max(this.size, to + length);
  }

  punch(offset, end) {
    for (const page of [...this.pages.keys(), ...this.preallocated]) {
      const [from, to] = [Math.max(offset - page * PAGE, 0), Math.min(end - page * PAGE, PAGE)];
      if (to - from === PAGE) for (const set of [this.pages, this.preallocated, this.suspect]) set.delete(page);
      else if (to > from) this.pages.get(page)?.fill(0, from, to);
    }
  }

  truncate(size) {
    if (size <= this.size) this.punch(size, Number.POSITIVE_INFINITY);
    this.size = size;
  }

  allocate(offset, length, keepSize) {
    for (const page of pagesIn(offset, length)) if (!this.pages.has(page)) this.preallocated.add(page);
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
