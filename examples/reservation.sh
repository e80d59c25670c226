#!/usr/bin/env bash
# A file reserves room when it gets its size: swap first, then RAM, then ENOSPC. --overcommit waits for the write.
. "$(dirname "$0")/common.sh"

show swapfs mount mnt --memory 64K --swap a:400K
show truncate -s 360K mnt/first
show truncate -s 80K mnt/second
show cat mnt/.swap/caches
show truncate -s 28K mnt/third 2>&1 || echo 'Refused: only 24K are left.'
show swapfs umount mnt

show swapfs mount mnt --memory 64K --swap a:400K --overcommit
show truncate -s 1T mnt/sparse
show dd if=/dev/zero of=mnt/sparse bs=4K seek=1000000 count=2 conv=notrunc status=none
show cat mnt/.swap/caches
show swapfs umount mnt
