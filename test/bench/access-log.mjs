// A web server's log, the same on every run. As in a real one, a few clients and pages get most of the requests.
const SEED = 0x5eed;
const CLIENT_COUNT = 20_000;
const PAGE_COUNT = 5000;
const START_MS = Date.UTC(2024, 0, 1);

const SECTIONS = ['api/v2/orders', 'api/v2/users', 'products', 'static/img', 'static/js', 'search', 'blog', 'account'];
const WORDS = 'blue cable chair desk garden kettle lamp large mirror oak red shelf small steel table wool'.split(' ');
const STATUSES = [200, 200, 200, 304, 302, 404, 500];
const METHODS = ['GET', 'GET', 'GET', 'POST', 'PUT'];
const SYSTEMS = ['Windows NT 10.0; Win64; x64', 'Linux; Android 14', 'Macintosh; Intel Mac OS X 14_2', 'X11; Linux'];
const BROWSERS = ['Chrome', 'Safari', 'Firefox', 'Edge'];

/** Yields without end: client, time, request, status, size, user agent and microseconds taken. */
export function* requests() {
  let state = SEED;
  const fraction = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  const below = (limit) => Math.floor(fraction() * limit);
  // Zipf's law: an item's share falls with its rank.
  const popular = (items) => items[Math.floor((items.length + 1) ** fraction()) - 1];

  const clients = Array.from({ length: CLIENT_COUNT }, () => ({
    address: `10.${below(256)}.${below(256)}.${below(256)}`,
    agent: `Mozilla/5.0 (${popular(SYSTEMS)}) ${popular(BROWSERS)}/${118 + below(4)}.0`,
  }));
  const pages = Array.from({ length: PAGE_COUNT }, () => ({
    request: `${popular(METHODS)} /${popular(SECTIONS)}/${popular(WORDS)}-${popular(WORDS)}/${below(100_000)} HTTP/1.1`,
    size: 200 + below(60_000),
  }));
  for (let second = 0; ; second++) {
    const time = new Date(START_MS + second * 1000).toISOString().slice(0, 19);
    for (let left = below(100); left > 0; left--) {
      const [{ address, agent }, { request, size }] = [popular(clients), popular(pages)];
      const stamp = `${time}.${String(below(1_000_000)).padStart(6, '0')}Z`;
      yield [address, stamp, request, popular(STATUSES), size, agent, below(500_000)];
    }
  }
}

export const asLogLine = ([address, time, request, status, size, agent, micros]) =>
  `${address} - - [${time}] "${request}" ${status} ${size} "-" "${agent}" ${micros}\n`;
