# The fstab line of the manual, through mount(8) and through systemd. Arguments: more options for the line.
options=size=1G,memory=16M,mode=1777,nofail,x-systemd.requires-mounts-for=/var/tmp${1:+,$1}
mkdir -p /scratch
echo "scratch /scratch fuse.swapfs $options 0 0" > /etc/fstab
systemctl daemon-reload

use_mount() {
  expect_equal "$(stat -c %a /scratch)" 1777
  as_user touch /scratch/of-user
  sum=$(write_noise /scratch/data 32M)
  expect_checksum /scratch/data "$sum"
  daemon=$(status_of /scratch .pid)
}

expect_released() {
  eventually has_ended "$daemon"
  refute mountpoint -q /scratch
  expect_nothing_left
}

step 'mount, remount and umount'
mount /scratch
use_mount
before=$(df --output=size /scratch | tail -1)
mount -o remount,size=2G /scratch
(($(df --output=size /scratch | tail -1) > before * 3 / 2)) || fail 'the remount did not grow the mount'
expect_checksum /scratch/data "$sum"
umount /scratch
expect_released

step 'systemd starts and stops the mount unit'
start_unit scratch.mount
use_mount
systemctl daemon-reload
expect_equal "$(systemctl is-active scratch.mount)" active
expect_checksum /scratch/data "$sum"
systemctl stop scratch.mount
expect_released
expect_equal "$(systemctl show --value -p Result scratch.mount)" success

: > /etc/fstab
systemctl daemon-reload
