# examples/swapfs-volume-plugin.service, installed as its first line says.
unit=swapfs-volume-plugin
cp examples/$unit.service /etc/systemd/system

# call NAME JSON
call() {
  curl --silent --show-error --fail-with-body --unix-socket /run/docker/plugins/swapfs.sock --data "$2" \
    "http://plugin/VolumeDriver.$1"
}

step 'the socket answers as soon as the unit has started'
systemctl enable --now $unit
call Create '{"Name": "v", "Opts": {"size": "256M", "memory": "8M"}}'
point=$(call Mount '{"Name": "v", "ID": "container"}' | jq -r .Mountpoint)
sum=$(write_noise "$point/data" 24M)

step 'a volume outlives a restart of the plugin, and its death'
systemctl restart $unit
expect_checksum "$point/data" "$sum"
systemctl kill --kill-whom=main --signal=KILL $unit
is_restarted() { [ "$(systemctl show --value -p NRestarts $unit)" = 1 ] && systemctl is-active -q $unit; }
eventually is_restarted
expect_equal "$(call Path '{"Name": "v"}' | jq -r .Mountpoint)" "$point"
expect_checksum "$point/data" "$sum"

step 'removing the volume leaves nothing'
call Unmount '{"Name": "v", "ID": "container"}'
call Remove '{"Name": "v"}'
systemctl disable --now $unit
expect_equal "$(systemctl show --value -p Result $unit)" success
expect_nothing_left
