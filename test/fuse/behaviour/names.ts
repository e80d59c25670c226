import { type Case, CREATE } from './case.js';

const LONGEST = 'n'.repeat(255);

export const NAMES: Case[] = [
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
    name: 'leaves a whiteout in a rename',
    needs: ['root', 'rename flags', 'other users'],
    script: `
      mkdir d 0777
      chown d 0 50
      chmod d 02777
      mknod d/f 0100644
      mknod d/g 0100600
      rename d/f d/g RENAME_WHITEOUT|RENAME_NOREPLACE => EEXIST
      rename d/f d/g RENAME_WHITEOUT|RENAME_EXCHANGE => EINVAL
      rename d/f d/g RENAME_WHITEOUT
      stat d/f => mode=20000 rdev=0 nlink=1 uid=0 gid=50
      stat d/g => mode=100644
      mkdir d/e
      rename d/e e RENAME_WHITEOUT
      stat d => nlink=2 size=100
      link d/f d/shared
      open 0 d O_DIRECTORY
      entries 0 => names=..:d,.:d,e:c,f:c,g:f,shared:c
      user 1000 1000
      rename d/g d/h RENAME_WHITEOUT|RENAME_NOREPLACE
      stat d/g => mode=20000 uid=1000 gid=50`,
  },
  {
    name: 'shows new entries to a scan only after a rewind',
    script: `
      mknod a 0100644
      open 0 . O_DIRECTORY
      entries 0 => names=..:d,.:d,a:f
      mknod b 0100644
      entries 0 => names=
      rewind 0
      entries 0 => names=..:d,.:d,a:f,b:f`,
  },
  {
    name: 'opens file handles after the kernel has forgotten their inodes',
    needs: ['root', 'file handles'],
    script: `
      mkdir d
      mkdir d/e
      open 0 d/e/f ${CREATE}
      write 0 kept
      close 0
      handle 1 d/e/f
      handle 2 d/e
      handle 3 .
      rename d moved
      evict
      openhandle 0 1 O_RDWR
      pread 0 0 9 => data=kept
      close 0
      evict
      openhandle 0 2 O_DIRECTORY
      entries 0 => names=..:d,.:d,f:f
      fchdir 0
      stat ../../moved/e/f => size=4
      unlink f
      openhandle 1 1 O_RDONLY => ESTALE
      mknod g 0100644
      openhandle 0 3 O_DIRECTORY
      fchdir 0
      evict
      openhandle 1 1 O_RDONLY => ESTALE`,
  },
];
