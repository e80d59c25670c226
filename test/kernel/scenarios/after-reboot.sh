# Follows before-reboot.sh, with the same arguments.
for kind in "$@"; do
  step "fs=$kind was mounted at boot, and is empty"
  expect_equal "$(systemctl is-active "scratch-$kind.mount")" active
  expect_equal "$(ls "/scratch/$kind")" ''
  sum=$(write_noise "/scratch/$kind/data" 16M)
  expect_checksum "/scratch/$kind/data" "$sum"
  expect_no_data_in "/var/tmp/by-hand-$kind"
done
