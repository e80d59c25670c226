import { aclWord } from '../../support/acl.js';
import { ACCESS, type Case, CREATE } from './case.js';

const CAPABILITY = `%01%00%00%02%00%20${'%00'.repeat(14)}`;

export const PERMISSIONS: Case[] = [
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
  {
    name: 'keeps set-gid without group execute for a writer with that supplementary group',
    needs: ['root', 'other users'],
    script: `
      open 0 f ${CREATE} 0666
      chown f 0 50
      chmod f 02666
      user 1000 1000 50
      write 0 x
      ftruncate 0 0
      stat f => mode=102666`,
  },
  {
    name: 'shifts owners through an idmapped mount',
    needs: ['root', 'other users', 'idmapped mounts'],
    script: `
      mkdir home 0700
      chown home 1000 1001
      open 0 . O_DIRECTORY
      idmap 100000
      stat home => uid=101000 gid=101001
      mknod unmapped 0100644 => EOVERFLOW
      user 101002 101002
      stat home/f => EACCES
      user 101000 101001
      open 1 home/f ${CREATE} 0600
      write 1 x
      mkdir home/d
      symlink f home/l
      setxattr home/f ${ACCESS} ${aclWord('u::6,u:101002:4,g::0,m::4,o::0')}
      rename home/f home/g RENAME_WHITEOUT
      user 0 0
      chown home/d 100007 100008
      fchdir 0
      stat home/g => uid=1000 gid=1001 size=1
      stat home/f => uid=1000 gid=1001 mode=20000
      stat home/l => uid=1000 gid=1001
      stat home/d => uid=7 gid=8
      getxattr home/g ${ACCESS} => data=${aclWord('u::6,u:1002:4,g::0,m::4,o::0')}`,
  },
  {
    name: "lets no stranger clear a program's set-id bits with a chown of nothing",
    needs: ['root', 'other users'],
    script: `
      mknod f 0106755
      mknod plain 0100755
      user 1000 1000
      open 0 f O_RDONLY
      chown f -1 -1 => EPERM
      stat f => mode=106755
      chown plain -1 -1`,
  },
];
