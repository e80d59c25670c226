// Real programs, on a pool far smaller than their data.
import { describe, expect } from 'vitest';
import { inProject, mountTest, Sandbox } from '../support/sandbox.js';

const DROP = 'echo drop > mnt/.swap/ctl';
const MAKE_TREE = `
  cp -r "$1" tree; head -c 9M /dev/urandom > tree/large; ln tree/large tree/hard; ln -s large tree/soft
  truncate -s 5M tree/sparse; mkfifo tree/fifo; chmod 751 tree/large; find tree -exec touch -h -d '2020-02-02 02:02:02' {} +`;
const LIST =
  'list() { (cd "$1"; find . ! -type d -printf "%p %y %m %n %s %T@ %l\\n" | sort; find . -type f -exec cksum {} + | sort); }';

const PROGRAMS = {
  tar: `${MAKE_TREE}; tar cf t.tar tree; tar xpf t.tar -C mnt; ${DROP}; tar df t.tar -C mnt &> differences || test -n "\${LIMIT-}"
    test -z "$(grep -v "\${LIMIT-^$}" differences)"`,
  'cp -a': `${MAKE_TREE}; ${LIST}; cp -a tree mnt/; ${DROP}; diff <(list tree) <(list mnt/tree)`,
  'rsync -a': `${MAKE_TREE}; ${LIST}; rsync -aH tree mnt/; ${DROP}; diff <(list tree) <(list mnt/tree)`,
  git: `${MAKE_TREE}; git() { command git -c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false "$@"; }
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
  'fio --verify': `
    fio --directory=mnt --size=6M --verify=crc32c --verify_fatal=1 --verify_state_save=0 --numjobs=2 \\
      --name=buffered --rw=randwrite --bsrange=512-128k \\
      --name=direct --rw=randwrite --bs=64k --direct=1 \\
      --name=mapped --rw=randwrite --bs=4k --ioengine=mmap`,
};

describe.each(['--driver direct', '--driver direct --writeback-cache', '--driver fuse-native'])('%s', (flags) => {
  mountTest.each(Object.keys(PROGRAMS))('%s', async (program) => {
    const sandbox = new Sandbox();
    await sandbox.mount(`${flags} --memory 2M --swap a:32M --swap b:128M`);
    // tar sets the modification time alone, which never reaches the fuse-native driver.
    if (flags.includes('fuse-native')) sandbox.env.LIMIT = 'Mod time differs';
    await sandbox.sh(PROGRAMS[program], inProject('src'));
    expect((await sandbox.status()).counters.pageOuts).toBeGreaterThan(0);
    await sandbox.expectSound();
  });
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
