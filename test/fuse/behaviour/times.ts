import { type Case, CREATE } from './case.js';

export const TIMES: Case[] = [
  {
    name: 'sets both times',
    script: `
      mknod f 0100644
      utimens f 1000 250000000 5000000000 500000000
      stat f => atime=1000.250000000 mtime=5000000000.500000000`,
  },
  {
    name: 'sets times to the nanosecond, one at a time, and before 1970',
    needs: ['exact times'],
    script: `
      mknod f 0100644
      utimens f 1 123456789 2 987654321
      utimens f 0 UTIME_OMIT -86400 1
      stat f => atime=1.123456789 mtime=-86400.000000001
      utimens f -5000000000 999999999 0 UTIME_OMIT
      stat f => atime=-5000000000.999999999 mtime=-86400.000000001
      utimens f 0 UTIME_NOW 0 UTIME_OMIT
      stat f => atime>1700000000.000000000 mtime=-86400.000000001`,
  },
  {
    name: 'moves mtime and ctime with each kind of change',
    script: `
      open 0 f ${CREATE}
      stat f => mtime=$m0 ctime=$c0
      pause
      write 0 x
      fsync 0
      stat f => mtime>$m0 ctime>$c0 mtime=$m1 ctime=$c1
      pause
      chmod f 0600
      stat f => mtime=$m1 ctime>$c1 ctime=$c2
      pause
      link f g
      stat f => mtime=$m1 ctime>$c2 ctime=$c3
      pause
      rename g h
      stat h => mtime=$m1 ctime>$c3 ctime=$c4
      pause
      unlink h
      stat f => mtime=$m1 ctime>$c4
      ftruncate 0 9
      stat f => mtime>$m1`,
  },
  {
    name: "moves a directory's times when its entries change",
    script: [
      'mknod d/f 0100644',
      'link d/f d/g',
      'rename d/g h',
      'rename h d/g',
      'unlink d/g',
      'mkdir d/e',
      'rmdir d/e',
    ].reduce(
      (script, change, step) => `${script}
        stat d => ctime=$before${step}
        utimens d 1 0 1 0
        pause
        ${change}
        stat d => mtime>$before${step} ctime>$before${step}`,
      'mkdir d',
    ),
  },
  {
    name: 'renews an old access time on a read',
    script: `
      open 0 f ${CREATE}
      write 0 x
      uncache 0
      utimens f 1 0 2 0
      pread 0 0 1
      stat f => atime>1700000000.000000000 mtime=2.000000000`,
  },
  {
    name: 'leaves access times alone under O_NOATIME',
    needs: ['exact times'],
    script: `
      open 0 f ${CREATE}|O_NOATIME
      write 0 x
      uncache 0
      utimens f 1 0 2 0
      pread 0 0 1
      stat f => atime=1.000000000
      utimens . 1 0 2 0
      open 1 . O_DIRECTORY|O_NOATIME
      entries 1
      stat . => atime=1.000000000`,
  },
  {
    name: 'keeps a time that is set after a store through a mapping',
    needs: ['exact times'],
    script: `
      open 0 f ${CREATE}
      ftruncate 0 10
      mapdirty 0 0 stored
      utimens f 1 0 2 0
      fsync 0
      stat f => mtime=2.000000000`,
  },
  {
    name: 'keeps the time of birth',
    needs: ['birth time'],
    script: `
      stat . => mtime=$start
      pause
      open 0 f ${CREATE} 0640
      statx f => btime>$start btime=$birth
      stat f => mtime=$birth
      pause
      write 0 later
      utimens f 1 0 2 0
      rename f g
      link g h
      statx g => btime=$birth size=5 mode=100640 nlink=2`,
  },
  {
    name: 'gives device numbers and owners along with the time of birth',
    needs: ['root', 'birth time'],
    script: `
      mknod disk 060600 0x12345678
      chown disk 4000000000 77
      statx disk => major=1110 minor=74616 uid=4000000000 gid=77 btime=$birth
      evict
      statx disk => btime=$birth`,
  },
  {
    name: "keeps a file's times when the kernel forgets its inode",
    needs: ['root', 'exact times', 'xattr'],
    script: [
      'mapwrite 0 0 stored',
      'pwrite 0 0 x',
      'ftruncate 0 77',
      'truncate f 77',
      'fallocate 0 0 0 9000',
      'link f g',
      'setxattr f user.a x',
      'open 0 f O_WRONLY|O_TRUNC',
    ].reduce(
      (script, change, step) => `${script}
        open 0 f O_RDWR
        pause
        ${change}
        pause
        close 0
        stat f => mtime=$m${step} ctime=$c${step}
        pause
        evict
        stat f => mtime=$m${step} ctime=$c${step}`,
      `open 0 f ${CREATE}
       ftruncate 0 10`,
    ),
  },
  {
    name: "renews a directory's old access time at each listing",
    needs: ['exact times'],
    script: `
      open 0 . O_DIRECTORY
      entries 0
      entries 0
      utimens . 1 0 0 UTIME_OMIT
      open 0 . O_DIRECTORY
      entries 0
      stat . => atime>1700000000.000000000`,
  },
];
