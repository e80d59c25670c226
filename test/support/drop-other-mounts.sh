#!/bin/sh
# Run in a new mount namespace. Its copies of the machine's swapfs mounts would keep their daemons from ending.
findmnt -rno MAJ:MIN,FSTYPE,TARGET | sed -nE 's/^(7:3[0-9]{3} ext4|[^ ]+ fuse.swapfs) //p' | tac |
  xargs -rd '\n' -n 1 umount -lc 2> /dev/null || true
