import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createPageSetNodes, NO_PAGE, PageSet } from '../../src/base/page-set.js';

test('agrees with a plain set, and gives back every node', () => {
  const page = fc
    .tuple(fc.constantFrom(0, 1000, 32700, 2 ** 32 - 50, 2 ** 40 - 200), fc.nat(99))
    .map(([base, index]) => base + index);
  const step = fc.tuple(fc.boolean(), page, fc.integer({ min: 1, max: 80 }), page);
  fc.assert(
    fc.property(fc.array(step, { minLength: 20, maxLength: 60 }), (steps) => {
      const nodes = createPageSetNodes();
      const set = new PageSet(nodes);
      const model = new Set<number>();
      for (const [adds, first, count, probe] of steps) {
        set[adds ? 'addRange' : 'deleteRange'](first, first + count);
        for (let index = 0; index < count; index++) model[adds ? 'add' : 'delete'](first + index);
        const members = [...model].sort((left, right) => left - right);
        let absent = probe;
        while (model.has(absent)) absent++;
        expect([set.size, set.has(probe), set.end]).toEqual([model.size, model.has(probe), (members.at(-1) ?? -1) + 1]);
        expect(set.next(probe)).toBe(members.find((member) => member >= probe) ?? NO_PAGE);
        expect(set.nextAbsent(probe, Number.POSITIVE_INFINITY)).toBe(absent);
        expect(set.countRange(probe, probe + 2000)).toBe(
          members.filter((member) => member >= probe && member < probe + 2000).length,
        );
      }
      set.deleteRange(0, Number.POSITIVE_INFINITY);
      const made = nodes.idLimit;
      for (let node = 1; node < made; node++) nodes.allocate();
      expect([set.size, nodes.idLimit]).toEqual([0, made]);
    }),
  );
});
