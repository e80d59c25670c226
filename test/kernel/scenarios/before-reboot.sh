# Leaves mounts with data and open files for a shutdown. Arguments: the kinds of mount.
for kind in "$@"; do
  step "an fstab line and a mount made by hand, with fs=$kind"
  mkdir -p "/scratch/$kind" "/by-hand/$kind"
  options=size=256M,memory=8M,mode=1777,fs=$kind,x-systemd.requires-mounts-for=/var/tmp
  echo "scratch /scratch/$kind fuse.swapfs $options 0 0" >> /etc/fstab
  systemctl daemon-reload
  start_unit "scratch-$kind.mount"
  swapfs mount "/by-hand/$kind" --fs "$kind" --memory 8M --swap "/var/tmp/by-hand-$kind:64M"
  for point in "/scratch/$kind" "/by-hand/$kind"; do write_noise "$point/data" 16M > /dev/null; done
  systemd-run --quiet --property "RequiresMountsFor=/scratch/$kind" --working-directory "/scratch/$kind" \
    sh -c 'while date >> log; do sleep 1; done'
done
