import { aclWord } from '../../support/acl.js';
import { ACCESS, type Case, CREATE, DEFAULT } from './case.js';

const SHARED = aclWord('u::7,u:1000:7,g::5,m::7,o::1');

export const ACLS: Case[] = [
  {
    name: 'keeps an access ACL and the mode in step',
    needs: ['xattr'],
    script: `
      mknod f 0100644
      getxattr f ${ACCESS} => ENODATA
      removexattr f ${ACCESS}
      stat f => ctime=$before
      pause
      setxattr f ${ACCESS} ${SHARED}
      stat f => mode=100771 ctime>$before
      getxattr f ${ACCESS} => data=${SHARED}
      listxattr f => data=${ACCESS}%00
      chmod f 0640
      getxattr f ${ACCESS} => data=${aclWord('u::6,u:1000:7,g::5,m::4,o::0')}
      removexattr f ${ACCESS}
      stat f => mode=100640
      setxattr f ${ACCESS} ${SHARED}
      setxattr f ${ACCESS} ${aclWord('u::4,g::2,o::1')}
      stat f => mode=100421
      listxattr f => n=0`,
  },
  {
    name: 'refuses ACLs that are malformed or out of place',
    needs: ['xattr'],
    script: `
      mknod f 0100644
      symlink f l
      setxattr f ${ACCESS} ${aclWord('u::7,u:1000:7,g::5,o::1')} => EINVAL
      setxattr f ${DEFAULT} ${SHARED} => EACCES
      removexattr f ${DEFAULT}
      setxattr l ${ACCESS} ${SHARED} => ENOTSUP
      setxattr f system.other x => ENOTSUP`,
  },
  {
    name: 'applies a default ACL in place of the umask',
    needs: ['xattr', 'O_TMPFILE'],
    script: `
      umask 077
      mkdir d 0777
      setxattr d ${DEFAULT} ${SHARED}
      stat d => mode=40700
      open 0 d/f ${CREATE} 0666
      stat d/f => mode=100660
      getxattr d/f ${ACCESS} => data=${aclWord('u::6,u:1000:7,g::5,m::6,o::0')}
      getxattr d/f ${DEFAULT} => ENODATA
      mknod d/p 010444
      stat d/p => mode=10440
      open 0 d O_RDWR|O_TMPFILE 0666
      fstat 0 => mode=100660
      symlink f d/l
      stat d/l => mode=120777
      mkdir d/e 0777
      getxattr d/e ${ACCESS} => data=${SHARED}
      getxattr d/e ${DEFAULT} => data=${SHARED}
      setxattr d ${DEFAULT} ${aclWord('u::7,g::5,o::5')}
      mknod d/plain 0100666
      stat d/plain => mode=100644
      listxattr d/plain => n=0
      removexattr d ${DEFAULT}
      mknod d/masked 0100666
      stat d/masked => mode=100600
      open 0 d O_RDWR|O_TMPFILE 0666
      fstat 0 => mode=100600`,
  },
  {
    name: 'enforces ACLs and their mask, at once after each change',
    needs: ['root', 'other users', 'xattr'],
    script: `
      mkdir d 0700
      mknod d/f 0100600
      setxattr d ${ACCESS} ${aclWord('u::7,u:1000:1,g::0,g:50:1,m::1,o::0')}
      setxattr d/f ${ACCESS} ${aclWord('u::6,u:1000:6,g::0,g:50:4,m::6,o::0')}
      user 1000 1000
      open 0 d/f O_RDWR
      setxattr d/f ${ACCESS} ${SHARED} => EPERM
      user 1001 1001 50
      open 0 d/f O_RDONLY
      open 0 d/f O_WRONLY => EACCES
      user 1002 0
      stat d/f => EACCES
      user 0 0
      chmod d/f 0640
      user 1000 1000
      open 0 d/f O_RDWR => EACCES
      open 0 d/f O_RDONLY
      user 0 0
      removexattr d ${ACCESS}
      user 1000 1000
      open 0 d/f O_RDONLY => EACCES`,
  },
  {
    name: 'clears set-gid when an owner outside the group sets an ACL',
    needs: ['root', 'other users', 'xattr'],
    script: `
      mknod f 0100644
      chown f 1000 50
      chmod f 06755
      user 1000 1000 50
      setxattr f ${ACCESS} ${SHARED}
      stat f => mode=106771
      user 1000 1000
      setxattr f ${ACCESS} ${SHARED}
      stat f => mode=104771`,
  },
];
