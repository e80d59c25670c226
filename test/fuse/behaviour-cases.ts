/**
 * What a filesystem must do, as scripts for `Syscalls`. tmpfs passes them too, which is what shows them right.
 * `needs` names what a target may lack: root, or one of the documented limits.
 */
const LONGEST = 'n'.repeat(255);
const CREATE = 'O_RDWR|O_CREAT';
const CAPABILITY = `%01%00%00%02%00%20${'%00'.repeat(14)}`;

export const CASES: { name: string; needs?: string[]; script: string }[] = [
  {
    name: 'reads back writes at any offset and length',
    script: `
      open 0 f ${CREATE}
      pwrite 0 4090 across-a-page => n=13
      pwrite 0 0 start
      uncache 0
      pread 0 4088 100 => data=%00%00across-a-page
      pread 0 0 7 => data=start%00%00
      pread 0 4103 10 => n=0
      pwrite 0 5000 0123456789 3000000 => n=3000000
      uncache 0
      pread 0 3004995 100 => data=56789
      fstat 0 => size=3005000`,
  },
  {
    name: 'appends from several descriptors',
    script: `
      open 0 f O_WRONLY|O_CREAT|O_APPEND
      open 1 f O_RDWR|O_APPEND
      write 0 one
      write 1 two
      write 0 three
      pread 1 0 99 => data=onetwothree`,
  },
  {
    name: 'truncates both ways, and never shows old bytes',
    script: `
      open 0 f ${CREATE}
      pwrite 0 0 x 10000
      ftruncate 0 4098
      truncate f 9000
      uncache 0
      pread 0 4096 4 => data=xx%00%00
      pread 0 4098 9000 => n=4902 sum=0
      open 1 f O_WRONLY|O_TRUNC
      stat f => size=0
      pwrite 1 20 y
      pread 0 0 20 => sum=0`,
  },
  {
    name: 'keeps holes, past 4 GiB too, and counts only what is held',
    script: `
      open 0 f ${CREATE}
      pwrite 0 0xfffffffe edge
      pwrite 0 0x180000000 far
      close 0
      open 0 f O_RDONLY
      uncache 0
      pread 0 0xfffffffd 6 => data=%00edge%00
      pread 0 0x80000000 8192 => n=8192 sum=0
      stat f => size=6442450947 blocks=24`,
  },
  {
    name: 'opens exclusively, and by type',
    script: `
      open 0 f ${CREATE}|O_EXCL
      open 1 f ${CREATE}|O_EXCL => EEXIST
      open 1 f O_DIRECTORY => ENOTDIR
      open 1 f/x O_RDONLY => ENOTDIR
      open 1 missing O_RDONLY => ENOENT
      open 1 . O_WRONLY => EISDIR`,
  },
  {
    name: 'makes, lists and removes directories',
    script: `
      mkdir d 0750
      mkdir d => EEXIST
      mkdir d/e
      mknod d/f 0100644
      symlink f d/l
      stat d => mode=40750 nlink=3 size=100
      open 0 d O_DIRECTORY
      entries 0 => names=..:d,.:d,e:d,f:f,l:l
      rmdir d => ENOTEMPTY
      rmdir d/f => ENOTDIR
      unlink d/e => EISDIR
      rmdir d/e
      stat d => nlink=2`,
  },
  {
    name: 'renames over files and empty directories only',
    script: `
      mkdir a
      mkdir a/inner
      mkdir b
      mkdir c
      mknod f 0100600
      mknod g 0100644
      stat f => ino=$f
      rename f g
      stat g => ino=$f mode=100600
      stat f => ENOENT
      rename g b => EISDIR
      rename b g => ENOTDIR
      rename b a => ENOTEMPTY
      rename a a/inner/x => EINVAL
      rename a/inner b/inner
      stat a => nlink=2
      stat b => nlink=3
      rename b c
      stat c/inner/.. => nlink=3`,
  },
  {
    name: 'takes RENAME_NOREPLACE and RENAME_EXCHANGE',
    needs: ['rename flags'],
    script: `
      mkdir p
      mkdir p/d
      mknod f 0100644
      rename f p/d RENAME_NOREPLACE => EEXIST
      rename f missing RENAME_EXCHANGE => ENOENT
      rename f p/d RENAME_EXCHANGE
      stat f => mode=40755
      stat p/d => mode=100644
      stat p => nlink=2
      rename f g RENAME_NOREPLACE`,
  },
  {
    name: 'keeps symlinks',
    script: `
      symlink ../some%20where/%c3%a9 l
      readlink l => data=../some%20where/%c3%a9
      stat l => mode=120777 size=16
      symlink ${'t'.repeat(4095)} long
      readlink long => n=4095
      symlink loop loop
      open 0 loop O_RDONLY => ELOOP
      readlink . => EINVAL`,
  },
  {
    name: 'shares one inode between hard links',
    script: `
      open 0 a ${CREATE}
      stat a => ino=$a nlink=1
      link a b
      stat a => nlink=2
      write 0 shared
      close 0
      stat b => ino=$a nlink=2 size=6
      rename a b
      unlink a
      stat b => nlink=1
      open 0 b O_RDONLY
      pread 0 0 9 => data=shared
      mkdir d
      link d e => EPERM`,
  },
  {
    name: 'keeps a file that is unlinked or replaced while open',
    script: `
      mkdir d
      open 0 d/f ${CREATE}
      open 1 d/g ${CREATE}
      write 0 first
      write 1 second
      unlink d/f
      mknod d/new 0100644
      rename d/new d/g
      open 2 d O_DIRECTORY
      entries 2 => names=..:d,.:d,g:f
      write 0 -more
      uncache 0
      uncache 1
      pread 0 0 99 => data=first-more
      pread 1 0 99 => data=second
      fstat 0 => nlink=0 size=10
      unlink d/g
      rmdir d`,
  },
  {
    name: 'keeps an open file whose directory has gone, and one held only by O_PATH',
    needs: ['inode addressing'],
    script: `
      mkdir d
      open 0 d/f ${CREATE}
      mknod d/g 0100640
      open 1 d/g O_PATH
      unlink d/f
      unlink d/g
      rmdir d
      write 0 alive
      uncache 0
      pread 0 0 9 => data=alive
      fstat 1 => mode=100640 nlink=0`,
  },
  {
    name: 'shares memory mappings with reads and writes',
    script: `
      open 0 f ${CREATE}
      pwrite 0 0 . 9000
      mapwrite 0 4094 mapped
      pread 0 4093 8 => data=.mapped.
      pwrite 0 8000 written
      mapread 0 8000 7 => data=written
      uncache 0
      pread 0 4093 8 => data=.mapped.`,
  },
  {
    name: 'shows what a write-only descriptor writes to readers and mappings that came later',
    script: `
      open 0 f O_WRONLY|O_CREAT
      write 0 first
      open 1 f O_RDWR
      pread 1 0 100 => data=first
      write 0 ,second
      pread 1 0 100 => data=first%2csecond
      mapdirty 1 0 FI
      pwrite 0 2 RST
      mapread 1 0 6 => data=FIRST%2c
      uncache 1
      pread 1 0 100 => data=FIRST%2csecond`,
  },
  {
    name: 'clears set-id bits and capabilities through a write-only descriptor',
    needs: ['root', 'other users', 'xattr'],
    script: `
      open 0 f O_WRONLY|O_CREAT 06777
      write 0 by-root
      stat f => mode=106777
      open 1 g O_WRONLY|O_CREAT 0755
      setxattr g security.capability ${CAPABILITY}
      write 1 x
      getxattr g security.capability => ENODATA
      user 1000 1000
      write 0 x
      stat f => mode=100777`,
  },
  {
    name: 'takes names of up to 255 bytes',
    script: `
      mkdir ${LONGEST}
      mkdir ${LONGEST}n => ENAMETOOLONG
      stat ${LONGEST}n => ENAMETOOLONG
      rename ${LONGEST} ${LONGEST}n => ENAMETOOLONG
      mkdir ${'%c3%a9'.repeat(128)} => ENAMETOOLONG
      mkdir a%0ab%1b%20$(x)
      stat a%0ab%1b%20$(x) => nlink=2
      statfs . => namemax=255`,
  },
  {
    name: 'tells names apart by their raw bytes',
    needs: ['raw names'],
    script: `
      mknod %fe 0100644
      mknod %ff 0100644
      symlink %80%81 l
      readlink l => data=%80%81
      open 0 . O_DIRECTORY
      entries 0 => names=%fe:f,%ff:f,..:d,.:d,l:l`,
  },
  {
    name: 'applies the umask and chmod',
    script: `
      umask 027
      mkdir d 0777
      open 0 f ${CREATE} 0666
      stat d => mode=40750
      stat f => mode=100640
      chmod f 07711
      stat f => mode=107711`,
  },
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
    name: 'makes FIFOs and sockets',
    script: `
      mknod p 010640
      stat p => mode=10640
      open 0 p O_RDWR
      write 0 through => n=7
      bind s
      stat s => mode=140777
      bind s => EADDRINUSE`,
  },
  {
    name: 'makes device nodes and changes owners',
    needs: ['root'],
    script: `
      mknod zero 020666 0x105
      mknod disk 060600 0x12345678
      stat disk => mode=60600 rdev=305419896
      open 0 zero O_RDONLY
      pread 0 0 3 => data=%00%00%00
      chown disk 4000000000 -1
      chown disk -1 77
      stat disk => uid=4000000000 gid=77`,
  },
  {
    name: 'holds locks',
    script: `
      open 0 f ${CREATE}
      open 1 f O_RDWR
      flock 0
      flock 1 => EAGAIN
      lock 0 0 10
      lock 1 5 10 => EAGAIN
      lock 1 10 10
      close 0
      flock 1
      lock 1 0 10`,
  },
  {
    name: 'takes O_DIRECT',
    needs: ['O_DIRECT'],
    script: `
      open 0 f ${CREATE}|O_DIRECT
      open 1 f O_RDONLY
      pwrite 0 4096 ab 2097152 => n=2097152
      pread 1 4095 3 => data=%00ab
      pwrite 0 4096 cd 4096
      pread 1 4095 3 => data=%00cd
      pread 0 0 4194304 => n=2101248`,
  },
  {
    name: 'makes unnamed files, and names them later',
    needs: ['O_TMPFILE'],
    script: `
      open 0 . O_RDWR|O_TMPFILE 0600
      fstat 0 => nlink=0
      write 0 unnamed
      fstat 0 => nlink=0 size=7 mode=100600
      open 1 . O_DIRECTORY
      entries 1 => names=..:d,.:d
      flink 0 named
      close 0
      stat named => nlink=1 size=7`,
  },
  {
    name: 'keeps extended attributes',
    needs: ['xattr'],
    script: `
      mknod f 0100644
      getxattr f user.a => ENODATA
      setxattr f user.a one XATTR_REPLACE => ENODATA
      setxattr f user.a %00%ff XATTR_CREATE
      setxattr f user.a two XATTR_CREATE => EEXIST
      getxattr f user.a => data=%00%ff
      getxattr f user.a 0 => n=2
      getxattr f user.a 1 => ERANGE
      listxattr f => data=user.a%00
      listxattr f 3 => ERANGE
      setxattr f user.empty
      getxattr f user.empty => n=0
      setxattr f other.a x => ENOTSUP
      setxattr f user. x => EINVAL
      removexattr f user.a
      removexattr f user.a => ENODATA`,
  },
  {
    name: 'reserves with fallocate, and punches holes',
    needs: ['fallocate'],
    script: `
      open 0 f ${CREATE}
      fallocate 0 0 0 10000
      fstat 0 => size=10000 blocks=24
      fallocate 0 FL_KEEP_SIZE 12288 8192
      fstat 0 => size=10000 blocks=40
      pwrite 0 0 x 20480
      fallocate 0 FL_KEEP_SIZE|FL_PUNCH_HOLE 4095 8194
      fstat 0 => size=20480 blocks=24
      pread 0 4094 3 => data=x%00%00
      pread 0 12287 3 => data=%00%00x
      fallocate 0 FL_PUNCH_HOLE 0 1 => ENOTSUP
      fallocate 0 FL_COLLAPSE 0 4096 => ENOTSUP`,
  },
  {
    name: 'zeroes a range',
    needs: ['fallocate', 'zero range'],
    script: `
      open 0 f ${CREATE}
      pwrite 0 0 x 9000
      fallocate 0 FL_ZERO_RANGE 1 20000
      pread 0 0 2 => data=x%00
      pread 0 1 30000 => n=20000 sum=0
      fstat 0 => blocks=40`,
  },
  {
    name: 'finds data and holes, in a petabyte as in a page',
    needs: ['seek'],
    script: `
      open 0 f ${CREATE}
      pwrite 0 8192 x
      pwrite 0 0x4000000000000 y
      seekdata 0 0 => n=8192
      seekhole 0 100 => n=100
      seekhole 0 8192 => n=12288
      seekdata 0 12288 => n=1125899906842624
      seekhole 0 0x4000000000000 => n=1125899906842625
      seekdata 0 0x4000000000001 => ENXIO
      mapdirty 0 40960 only-in-the-kernel
      seekdata 0 12288 => n=40960
      ftruncate 0 0x10000000000
      seekdata 0 45056 => ENXIO`,
  },
  {
    name: 'gives new files to their caller, or to the group of a set-gid directory',
    needs: ['root', 'other users'],
    script: `
      mkdir shared 0777
      chown shared 0 50
      chmod shared 02777
      chmod . 0777
      user 1000 1001
      mknod mine 0100644
      stat mine => uid=1000 gid=1001
      mkdir shared/d
      symlink x shared/l
      stat shared/d => uid=1000 gid=50 mode=42755
      stat shared/l => gid=50`,
  },
  {
    name: 'enforces permissions and the sticky bit',
    needs: ['root', 'other users'],
    script: `
      mkdir closed 0700
      mkdir sticky 01777
      mknod sticky/roots 0100644
      user 1000 1000
      stat closed/x => EACCES
      open 0 sticky/roots O_WRONLY => EACCES
      truncate sticky/roots 1 => EACCES
      chmod sticky/roots 0666 => EPERM
      chown sticky/roots 1000 -1 => EPERM
      utimens sticky/roots 1 0 1 0 => EPERM
      unlink sticky/roots => EPERM
      rename sticky/roots sticky/x => EPERM
      mknod sticky/mine 0100644
      chown sticky/mine 0 -1 => EPERM
      unlink sticky/mine`,
  },
  {
    name: 'clears set-id bits when another user changes a file, and on chown',
    needs: ['root', 'other users'],
    script: ['write 0 x', 'ftruncate 0 1', 'fallocate 0 0 0 9000', 'open 1 f O_WRONLY|O_TRUNC'].reduce(
      (script, change) => `${script}
        user 0 0
        chmod f 06777
        write 0 by-root
        stat f => mode=106777
        user 1000 1000
        ${change}
        stat f => mode=100777`,
      `open 0 f ${CREATE} 06777
       chown f 5 5
       stat f => mode=100777
       chmod f 06767
       chown f -1 -1
       stat f => mode=102767`,
    ),
  },
  {
    name: 'clears set-gid without group execute only for a writer outside the group',
    needs: ['root', 'other users'],
    script: `
      open 0 f ${CREATE} 02666
      user 1000 0
      ftruncate 0 1
      stat f => mode=102666
      user 1000 1000
      write 0 x
      stat f => mode=100666
      user 0 0
      chmod f 06666
      user 1000 1000
      ftruncate 0 5
      stat f => mode=100666`,
  },
  {
    name: 'drops file capabilities on a write, and hides trusted attributes',
    needs: ['root', 'other users', 'xattr'],
    script: `
      open 0 f ${CREATE} 0755
      write 0 earlier
      setxattr f security.capability ${CAPABILITY}
      fsync 0
      getxattr f security.capability => n=20
      setxattr f trusted.t x
      write 0 x
      getxattr f security.capability => ENODATA
      listxattr f => data=trusted.t%00
      user 1000 1000
      listxattr f => n=0`,
  },
];
