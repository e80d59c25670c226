import { type Case, CREATE } from './case.js';

export const CONTENTS: Case[] = [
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
      pread 0 4094 3 => data=x%00%00
      pread 0 12287 3 => data=%00%00x
      fallocate 0 FL_PUNCH_HOLE 0 1 => ENOTSUP
      fallocate 0 FL_COLLAPSE 0 4096 => ENOTSUP
      close 0
      stat f => size=20480 blocks=24`,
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
      close 0
      open 0 f O_RDONLY
      seekdata 0 0 => n=8192
      seekhole 0 100 => n=100
      seekhole 0 8192 => n=12288
      seekdata 0 12288 => n=1125899906842624
      seekhole 0 0x4000000000000 => n=1125899906842625
      seekdata 0 0x4000000000001 => ENXIO
      open 1 f O_RDWR
      pwrite 1 40960 z
      ftruncate 1 0x10000000000
      close 1
      seekdata 0 12288 => n=40960
      seekdata 0 45056 => ENXIO`,
  },
  {
    name: 'lets a reader that follows a write-only descriptor map the file, and see stores and later writes',
    script: `
      open 0 f O_WRONLY|O_CREAT
      write 0 first
      open 1 f O_RDONLY
      mapread 1 0 5 => data=first
      write 0 -second
      mapread 1 0 12 => data=first-second
      open 2 f O_RDWR
      mapdirty 2 0 FI
      pread 1 0 99 => data=FIrst-second
      close 0
      pwrite 2 12 -third
      pread 1 6 99 => data=second-third
      pread 1 99 1 => n=0`,
  },
];
