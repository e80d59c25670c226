# systemd-tmpfiles cleans /var/tmp of old files, but leaves those of an idle mount.
swapfs mount /mnt --memory 4M
sum=$(write_noise /mnt/data 8M)
touch /var/tmp/old
files=$(find /var/tmp/swapfs-0 -type f | sort)
expect_match "$files" '\.swap'

sleep 5
echo 'q /var/tmp 1777 root root 1s' | systemd-tmpfiles --clean -
refute test -e /var/tmp/old
expect_equal "$(find /var/tmp/swapfs-0 -type f | sort)" "$files"
expect_checksum /mnt/data "$sum"
swapfs umount /mnt
expect_nothing_left
