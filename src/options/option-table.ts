/**
 * Every mount option, once. Flags, settings keys, `-o` strings, volume options, the library's types and checks, shell
 * completion and the reference pages all follow from this table. After a change, `npx vitest run test/options -u`
 * writes the pages again.
 *
 * An option's name here is its name in the library. Elsewhere `pageOut` is spelt `page-out`.
 */
import { MOST_FILES } from '../state/file-limits.js';
import { choice, count, type Kind, SWAP_FILES, SWITCH, size } from './value-kinds.js';

export interface OptionDeclaration {
  readonly kind: Kind<unknown>;
  /** One line, for `--help` and the reference pages. */
  readonly help: string;
  /** What the reference pages add. */
  readonly details?: string;
  /**
   * The default, in words. A switch without one is off. A switch whose default is `on` is listed in its `--no-` form.
   */
  readonly byDefault?: string;
  /** Whether `createSwapSystem` takes it too. */
  readonly withoutMount?: true;
}

export const OPTIONS = {
  fs: {
    kind: choice('KIND', ['native', 'ext4']),
    help: 'the kind of mount',
    details:
      "`native`: each file is a cache. `ext4`: the kernel's ext4 on one cache, which is faster for small calls and needs root",
    byDefault: 'native',
  },
  swap: {
    kind: SWAP_FILES,
    help: 'a swap file, PATH[:SIZE][:pri=N]; repeatable',
    details: 'The path must be missing, all zeros or a former swap file',
    byDefault: 'one sparse file under /var/tmp',
    withoutMount: true,
  },
  memory: {
    kind: size({ mayBeZero: true }),
    help: 'the RAM pool, such as 512M or 25%',
    details: 'Memory is taken as the pool fills. `0` sends every access to swap',
    byDefault: '256M, at most a quarter of the usable memory, or a sixteenth for ext4 with swap',
    withoutMount: true,
  },
  size: {
    kind: size({ mayBeZero: false }),
    help: 'a cap on the total capacity',
    details:
      'It also shrinks a larger pool, and sizes the default swap file (or with `--no-swap` the pool) to make up the rest',
    byDefault: 'swap plus the pool',
  },
  pageOut: {
    kind: choice('WHEN', ['close', 'pressure']),
    help: 'when dirty pages get slots',
    details:
      '`close`: when their file is closed or synced, unless slots are low. `pressure`: only when the pool is short',
    byDefault: 'close; pressure for run and volumes',
  },
  overcommit: {
    kind: SWITCH,
    help: 'reserve a page at its first write, not when the size is set',
    byDefault: 'off; on for run and volumes',
    withoutMount: true,
  },
  compress: {
    kind: choice('METHOD', ['off', 'auto', 'lz4', 'zstd']),
    help: 'store runs of pages compressed, as packs',
    details: '`auto` compresses while the disk or a memory limit holds the job back',
    byDefault: 'off; auto for run and volumes',
    withoutMount: true,
  },
  discard: {
    kind: SWITCH,
    help: 'freed slots keep their disk blocks',
    details: 'Without it they are punched out, except on a device and in a file that came fully allocated',
    byDefault: 'on',
    withoutMount: true,
  },
  encrypt: {
    kind: SWITCH,
    help: 'encrypt and authenticate slots with a key that lives only in memory',
    withoutMount: true,
  },
  driver: {
    kind: choice('NAME', ['auto', 'direct', 'fuse-native']),
    help: 'what talks to the kernel',
    details: '`auto` is `direct` where its addon loads',
    byDefault: 'auto',
  },
  writebackCache: {
    kind: SWITCH,
    help: 'let the kernel batch small writes',
    details: 'Direct driver only',
  },
  maxFiles: {
    kind: count(MOST_FILES),
    help: 'the most files of all types, the root included',
    byDefault: "4M, or what fits Node's heap",
  },
  allowOther: {
    kind: SWITCH,
    help: 'let other users in, subject to file permissions',
    details: 'The root then has mode 1777. Direct driver only',
  },
  showControl: {
    kind: SWITCH,
    help: 'list .swap in the root directory',
    details: 'It can always be reached by name',
  },
  force: {
    kind: SWITCH,
    help: 'allow block devices as swap files',
    withoutMount: true,
  },
} satisfies Record<string, OptionDeclaration>;

export type OptionName = keyof typeof OPTIONS;

export const DECLARATIONS = Object.entries(OPTIONS) as readonly (readonly [OptionName, OptionDeclaration])[];
