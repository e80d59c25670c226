// Real programs, on a pool far smaller than their data.
import { describe, expect } from 'vitest';
import { DRIVERS, inProject, mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { asUser, NOBODY } from '../support/users.js';
import { WRITEBACK_MIB } from './targets.js';

const DROP = 'echo drop > mnt/.swap/ctl';
const MAKE_TREE = `
  cp -r "$1" tree; head -c 9M /dev/urandom > tree/large; ln tree/large tree/hard; ln -s large tree/soft
  truncate -s 5M tree/sparse; mkfifo tree/fifo; chmod 751 tree/large; find tree -exec touch -h -d '2020-02-02 02:02:02' {} +`;
const GIT = 'git() { command git -c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false "$@"; }';
const LIST =
  'list() { (cd "$1"; find . ! -type d -printf "%p %y %m %n %s %T@ %l\\n" | sort; find . -type f -exec cksum {} + | sort); }';

const PROGRAMS = {
  tar: `${MAKE_TREE}; tar cf t.tar tree; tar xpf t.tar -C mnt; ${DROP}; tar df t.tar -C mnt &> differences || test -n "\${LIMIT-}"
    test -z "$(grep -v "\${LIMIT-^$}" differences)"`,
  'cp -a': `${MAKE_TREE}; ${LIST}; cp -a tree mnt/; ${DROP}; diff <(list tree) <(list mnt/tree)`,
  'rsync -a': `${MAKE_TREE}; ${LIST}; rsync -aH tree mnt/; ${DROP}; diff <(list tree) <(list mnt/tree)`,
  git: `${MAKE_TREE}; ${GIT}
    git init -q tree; git -C tree add .; git -C tree commit -qm test
    git clone -q --no-local tree mnt/clone; git -C mnt/clone gc -q; ${DROP}
    git -C mnt/clone fsck --full --strict; test -z "$(git -C mnt/clone status --porcelain)"`,
  'SQLite in WAL mode': `
    sqlite3 mnt/db 'pragma journal_mode=wal; create table t(x)'
    fill() { for i in $(seq 10); do sqlite3 -cmd '.timeout 100000' mnt/db 'insert into t select randomblob(3000) from generate_series(1, 100)'; done; }
    fill & fill; wait $!; ${DROP}
    test "$(sqlite3 mnt/db 'pragma integrity_check; select count(*) from t' | xargs)" = 'ok 2000'`,
  'a compiler': `
    echo 'int puts(const char *); int main(void) { return puts("ran") < 0; }' > mnt/a.c
    TMPDIR=$PWD/mnt cc mnt/a.c -o mnt/a; ${DROP}; test "$(mnt/a)" = ran`,
  // This is why ATOMIC_O_TRUNC is not used: the kernel sends the open before it finds that the file may not be truncated.
  'a running program that another tries to truncate': `
    cp "$(type -P sleep)" mnt/sleep; mnt/sleep 60 & trap 'kill $!' EXIT
    until test /proc/$!/exe -ef mnt/sleep; do sleep 0.01; done
    perl -MFcntl -e 'exit !(!sysopen(F, "mnt/sleep", O_RDONLY | O_TRUNC) && $!{ETXTBSY})'
    ${DROP}; cmp mnt/sleep "$(type -P sleep)"`,
  'fio --verify': `
    fio --directory=mnt --size=6M --verify=crc32c --verify_fatal=1 --verify_state_save=0 --numjobs=2 \\
      --name=buffered --rw=randwrite --bsrange=512-128k \\
      --name=direct --rw=randwrite --bs=64k --direct=1 \\
      --name=mapped --rw=randwrite --bs=4k --ioengine=mmap`,
};

const ADD_ACLS = `
  setfacl -R -m u:1000:rX,g:50:rwX tree/fs; setfacl -d -m u:1001:rwx tree/fs tree/vm; setfacl -m u:7:rw,m::r tree/large
  setfattr -n user.note -v kept tree/large`;
const SAME_ACLS = `
  acls() { (cd "$1"; find . ! -type l | sort | xargs getfacl -n; getfattr -d large); }
  diff <(acls tree) <(acls mnt/tree); acls mnt/tree | grep -c '^default:user:1001:rwx' | grep -qx 2; diff <(list tree) <(list mnt/tree)`;

/** These need extended attributes. */
const ACL_PROGRAMS = {
  'rsync -aAX': 'rsync -aHAX tree mnt/; test -z "$(rsync -aHAXni tree mnt/)"',
  'cp -a': 'cp -a tree mnt/',
  'tar --acls': 'tar c --acls --xattrs tree | tar xp --acls --xattrs -C mnt',
};

/** These trip over anything in a directory that they did not put there. */
const ROOT_PROGRAMS = {
  'git clone URL .': `${GIT}; cp -r tree/fs origin; git init -q origin; git -C origin add .; git -C origin commit -qm test
    cd mnt; git clone -q ../origin .; git add -A; test -z "$(git status --porcelain)"; git clean -qfdx`,
  'rsync --delete': `${LIST}; touch mnt/extra; rsync -aH --delete tree/ mnt/; diff <(list tree) <(list mnt)`,
  'chown -R and chmod -R': 'cp -r tree mnt; chown -R "$(id -u):$(id -g)" mnt; chmod -R go-rwx mnt',
  'tar c .': 'test "$(tar cC mnt . | tar t)" = ./',
  'find -delete and -empty': `cp -r tree mnt; find mnt -mindepth 1 -delete
    test "$(find mnt -empty -links 2 -size 40c)" = mnt`,
};

/** Builds in an overlay whose upper layer is on the mount, and on tmpfs, and compares the two. `$1` is more options. */
const OVERLAY_BUILD = `
  ${LIST.replace(' %T@', '')}
  mkdir tmpfs merged; mount -t tmpfs test tmpfs
  for layer in tmpfs mnt; do
    mkdir $layer/upper $layer/work
    overlay() { mount -t overlay overlay -o "lowerdir=tree,upperdir=$layer/upper,workdir=$layer/work$1" merged; }
    overlay "$1"
    (
      cd merged; make -s; ./a; echo more >> large; mv index.ts renamed.ts; rm soft; chmod 600 sparse
      rm -r vm; mkdir vm; touch vm/new; mv swap moved; setfacl -d -m "u:$(id -u):r" fs; touch fs/inherits
    )
    umount merged; ${DROP}; overlay "$1"
    test "$(ls merged/vm)" = new; test ! -e merged/index.ts; test -c $layer/upper/index.ts; merged/a
    { list merged; list $layer/upper; getfacl merged/fs/inherits; } > $layer.list
    umount merged
  done
  diff tmpfs.list mnt.list`;
const ADD_PROJECT = `
  echo 'int puts(const char *); int main(void) { return puts("ran") < 0; }' > tree/a.c; echo 'a: a.o' > tree/Makefile`;

async function withSmallPool(flags, work) {
  const sandbox = new Sandbox();
  await sandbox.mount(`${flags} --memory 2M --swap a:32M --swap b:${WRITEBACK_MIB}M`);
  await work(sandbox);
  expect((await sandbox.status()).counters.pageOuts).toBeGreaterThan(0);
  await sandbox.expectSound();
}

describe.each(['--driver direct', '--driver direct --writeback-cache'])('%s', (flags) => {
  mountTest.each(Object.keys(ACL_PROGRAMS))('%s keeps ACLs', (program) =>
    withSmallPool(flags, (sandbox) =>
      sandbox.sh(
        `${MAKE_TREE}; ${ADD_ACLS}; ${LIST}; ${ACL_PROGRAMS[program]}; ${DROP}; ${SAME_ACLS}`,
        inProject('src'),
      ),
    ),
  );

  rootTest('an overlay build as root', () =>
    withSmallPool(flags, async (sandbox) => {
      await sandbox.sh(`${MAKE_TREE}; ${ADD_PROJECT}`, inProject('src'));
      await sandbox.sh('unshare -m bash -euo pipefail -c "$1" bash ,index=on,redirect_dir=on', OVERLAY_BUILD);
    }),
  );

  mountTest('an overlay build in a user namespace', () =>
    withSmallPool(flags, async (sandbox) => {
      await sandbox.sh(`${MAKE_TREE}; ${ADD_PROJECT}`, inProject('src'));
      await sandbox.sh('unshare -rm bash -euo pipefail -c "$1" bash ,userxattr', OVERLAY_BUILD);
    }),
  );
});

rootTest.each([
  ['outside', 'swapfs run -- unshare -rm'],
  ['inside', 'unshare -r "$SWAPFS_NODE" "$SWAPFS_CLI" run -- unshare -m'],
])('an ordinary user gets an overlay with ACLs, on a mount made %s the user namespace', async (_, runInNamespace) => {
  const script = `
    mkdir lower merged; touch lower/a lower/b
    ${runInNamespace} sh -ec '
      mkdir $TMPDIR/upper $TMPDIR/work
      mount -t overlay overlay -o lowerdir=lower,upperdir=$TMPDIR/upper,workdir=$TMPDIR/work,userxattr merged
      mv merged/a merged/c; rm merged/b; setfacl -m u:0:r merged/c; ls merged; getfacl -cn merged/c | grep user:0'`;
  expect(await asUser(new Sandbox(), NOBODY, script)).toMatchObject({ status: 0, stdout: 'c\nuser:0:r--\n' });
});

// PostgreSQL refuses to run as root. In single-user mode it listens on nothing.
rootTest("PostgreSQL's initdb takes the mount's root, and its data comes back", () =>
  withSmallPool('--driver direct --allow-other', async (sandbox) => {
    const output = await sandbox.sh(`
      postgres() { setpriv --reuid nobody --regid nogroup --clear-groups "$(realpath "$(type -P "$1")")" "\${@:2}"; }
      sql() { echo "$1" | postgres postgres --single -D mnt -c shared_buffers=1MB postgres; }
      chown -R nobody: mnt; postgres initdb --data-checksums -A trust -D mnt
      sql 'create table t as select n, md5(n::text) from generate_series(1, 50000) n; create index on t (md5)'
      ${DROP}; postgres pg_checksums --check -D mnt; sql 'select sum(n) from t where md5 = md5(n::text)'`);
    expect(output).toMatch(/Bad checksums: +0\n.*sum = "1250025000"/s);
  }),
);

describe.each(DRIVERS)("in the mount's root on %s", (driver) => {
  mountTest('programs find nothing of ours', async () => {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} --memory 2M --swap a:64M`);
    await sandbox.sh(MAKE_TREE, inProject('src'));
    for (const script of Object.values(ROOT_PROGRAMS)) {
      await sandbox.sh(`(${script}); find mnt -mindepth 1 -delete`);
    }
    await sandbox.expectSound();
  });
});

describe.each(['--driver direct', '--driver direct --writeback-cache', '--driver fuse-native'])('%s', (flags) => {
  mountTest.each(Object.keys(PROGRAMS))('%s', (program) =>
    withSmallPool(flags, (sandbox) => {
      // tar sets the modification time alone, which never reaches the fuse-native driver.
      if (flags.includes('fuse-native')) sandbox.env.LIMIT = 'Mod time differs';
      return sandbox.sh(PROGRAMS[program], inProject('src'));
    }),
  );
});

mountTest(
  '200,000 entries are listed and deleted, and no inode leaks',
  async () => {
    const sandbox = new Sandbox();
    await sandbox.mount('--swap a:1M');
    expect(await sandbox.sh('mkdir mnt/d; cd mnt/d; seq 200000 | xargs mkfifo; ls -U | sort -u | wc -l')).toBe(
      '200000\n',
    );
    await sandbox.sh('rm -r mnt/d');
    await expect.poll(async () => (await sandbox.status()).files.used).toBe(1);
  },
  600_000,
);

mountTest('a tree 10,000 deep breaks nothing, reports included', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--swap a:1M');
  const descend = `
    const fs = require('fs');
    let at = fs.openSync('mnt');
    for (let depth = 0; depth < 10000; depth++) {
      fs.mkdirSync('/proc/self/fd/' + at + '/d');
      const next = fs.openSync('/proc/self/fd/' + at + '/d');
      fs.closeSync(at);
      at = next;
    }
    fs.writeFileSync('/proc/self/fd/' + at + '/leaf', 'x');`;
  await sandbox.sh('"$SWAPFS_NODE" -e "$1"; swapfs map mnt --svg map.svg; swapfs top mnt --interval 0.01', descend);
  expect((await sandbox.table('extents'))[0].Path).toBe(`${'/d'.repeat(10_000)}/leaf`);
  await sandbox.expectSound();
  await sandbox.sh('rm -r mnt/d');
});
